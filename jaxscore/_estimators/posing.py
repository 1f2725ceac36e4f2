"""From a user's arguments to a checked `Problem`."""

import functools
import hashlib
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxscore._data.dataset import open_dataset
from jaxscore._data.survey import Survey, check_survey, merge, survey_rows
from jaxscore._declare.basis import is_traced
from jaxscore._declare.checks import check_model, checked_form
from jaxscore._declare.model import Model
from jaxscore._engine import hosts
from jaxscore._engine.audit import audit_rows
from jaxscore._engine.problem import Problem
from jaxscore._engine.program import Program
from jaxscore._engine.rows import Rows
from jaxscore._geometry.metrics import geometry_named
from jaxscore._support.messages import whole_number
from jaxscore.weights import none


def open_problem(
    model: Model,
    data: Any,
    sample_weight: Any = None,
    covariates: Any = None,
    groups: Any = None,
    devices: Sequence[Any] | None = None,
    chunk_size: int | None = None,
) -> tuple[Rows, Survey]:
    """`open_rows`, for a model and data that could be fitted."""
    check_model(model)
    check_has_free(model)
    if is_traced(model) or isinstance(data, jax.core.Tracer):
        raise ValueError("This call cannot run under jit, vmap or grad. Use estimate, which can.")
    rows, survey = open_rows(model, data, sample_weight, covariates, groups)
    check_survey(survey, rows.dataset, model.on == "sphere")
    if rows.dataset.groups is not None:
        _check_groups(rows.dataset.counted_groups())
    if devices is not None:
        if not len(devices) or not set(devices) <= set(
            jax.local_devices(backend=devices[0].platform)
        ):
            raise ValueError("devices must list some of this host's jax.local_devices().")
        rows = rows.but(devices=tuple(devices))
    if chunk_size is not None:
        rows = rows.but(chunk_size=whole_number("chunk_size", chunk_size, 1))
    return rows, survey


def open_rows(
    model: Model, data: Any, sample_weight: Any, covariates: Any, groups: Any = None
) -> tuple[Rows, Survey]:
    """Checked rows, as yet with no weight and the round metric, and the survey of all hosts'."""
    with hosts.together():
        data, sample_weight, covariates, groups = map(
            hosts.own_rows, (data, sample_weight, covariates, groups)
        )
        dataset = open_dataset(data, model.dim, sample_weight, covariates, groups)
        local = survey_rows(dataset, model.on == "sphere")
    shape = None if covariates is None else dataset.covariates.shape[1:]
    program = Program(checked_form(model._form, shape), geometry_named("auto", model.on), shape)
    default = jax.config.values["jax_default_device"]
    devices = jax.local_devices(backend=default) if isinstance(default, str | None) else [default]
    rows = Rows(program, dataset, local.n, none(), tuple(devices))
    return rows, functools.reduce(merge, hosts.gather(local))


def audited(model: Model, rows: Rows, survey: Survey) -> Problem:
    rows = rows.keeping(many_passes=False)
    has_zeros = model.on != "sphere" and bool(
        (survey.low <= rows.floor).any() or rows.dataset.mass is not None
    )
    return Problem(model, rows, survey, audit_rows(rows, model._arrays(model._start()), has_zeros))


def check_has_free(model: Model) -> None:
    if not model._form.layout.size:
        raise ValueError("The model has no free parameters. Leave some out of fix, or NaN in it.")


def check_informative(problem: Problem) -> None:
    if problem.audit.n_used:
        return
    n, with_zero = problem.survey.n, problem.survey.rows_with_zero
    if with_zero and problem.rows.weight.name != "none":
        cause = (
            f"{with_zero} of {n} rows have a zero, where this weight vanishes. Use "
            'weight="auto", which keeps such rows, or pool rare parts.'
        )
    elif not problem.audit.weight_sum:
        cause = (
            "the weight is 0 on every row. A product of many parts underflows: use weights.minimum."
        )
    elif problem.program.structure.affine:
        cause = "no free parameter changes the shape of log_density. Check that it uses them."
    else:
        cause = "no parameter has any effect at the starting values. Start from small random ones."
    raise ValueError(f"There are no informative rows: {cause}")


def _check_groups(labels: np.ndarray) -> None:
    if jax.process_count() > 1:
        digests = b"".join(
            hashlib.blake2b(label.encode(), digest_size=8).digest() for label in labels
        )
        labels = hosts.concatenate(np.frombuffer(digests, np.int64))
        if len(np.unique(labels)) < len(labels):
            raise ValueError("A group has rows on several hosts. Give each group to one host.")
    if len(labels) < 2:
        raise ValueError("groups has a single label. Cluster-robust errors need many groups.")
