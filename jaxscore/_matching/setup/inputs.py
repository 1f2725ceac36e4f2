"""The data and the options about its rows, which reach every estimator through here."""

import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxscore._base import jax_settings
from jaxscore._base.data.dataset import column_order, open_dataset
from jaxscore._base.data.ids import ids_of, in_row_order
from jaxscore._base.data.summary import Summary, check_summary, merge, summarise_rows
from jaxscore._base.errors import BadArgument, BadModel
from jaxscore._base.messages import whole_number
from jaxscore._core.declare.basis import is_traced
from jaxscore._core.declare.checks import check_model, checked_spec
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._core.engine import hosts
from jaxscore._core.engine.criterion import Criterion
from jaxscore._core.engine.rows import Rows, is_small_table
from jaxscore._core.geometry.metrics import geometry_named
from jaxscore._matching.guards.support import check_inside
from jaxscore.weights import none


@dataclasses.dataclass(frozen=True)
class Inputs:
    """A call's data and its options about rows, as `fit` documents them.

    No field has a default, so an estimator cannot leave one out by oversight.
    """

    data: Any
    sample_weight: Any
    covariates: Any
    groups: Any
    chunk_size: int | None
    devices: Sequence[Any] | None

    def __post_init__(self) -> None:
        """Join by id at once, for the calls that go on with the table's bare numbers."""
        if (samples := ids_of(self.data)) is None:
            return
        for name in ("sample_weight", "covariates", "groups"):
            object.__setattr__(self, name, in_row_order(name, getattr(self, name), samples))

    @classmethod
    def plain(cls, data: Any, covariates: Any = None) -> "Inputs":
        """For rows that the library makes itself."""
        return cls(data, None, covariates, None, None, None)

    @property
    def options(self) -> dict[str, Any]:
        """All but the data, to pass on to a public call."""
        return {name: value for name, value in vars(self).items() if name != "data"}


def loaded(inputs: Inputs, dim: int, parts: tuple[str, ...] | None = None) -> Inputs:
    """With one `Table` for its data, whatever held them. Named columns must be these `parts`."""
    _refuse_traced(inputs.data)
    dataset = open_dataset(inputs.data, dim, inputs.sample_weight, inputs.covariates, inputs.groups)
    column_order(dataset.parts, parts)
    return dataclasses.replace(inputs, data=dataset.whole())


def open_problem(model: Model, inputs: Inputs, latent: bool = False) -> tuple[Rows, Summary]:
    """`open_rows`, for a model and data that could be fitted."""
    check_model(model)
    check_has_free(model)
    _refuse_traced(inputs.data, model)
    rows, summary = open_rows(model, inputs, latent)
    check_summary(summary, rows.dataset, model.on == "sphere")
    if rows.dataset.groups is not None:
        _check_groups(rows.dataset.counted_groups())
    return rows, summary


def open_rows(model: Model, inputs: Inputs, latent: bool = False) -> tuple[Rows, Summary]:
    """Checked rows, as yet with no weight and the round metric, and a summary of all hosts'.

    `latent` rows are only evidence of a point, so they may lie outside the model's support.
    """
    given = inputs.data, inputs.sample_weight, inputs.covariates, inputs.groups
    with hosts.together():
        data, sample_weight, covariates, groups = map(hosts.own_rows, given)
        dataset = open_dataset(data, model.dim, sample_weight, covariates, groups)
        local = summarise_rows(dataset, model.on == "sphere")
    shape = None if covariates is None else dataset.covariates.shape[1:]
    spec = checked_spec(spec_of(model), shape)
    if spec.support is not None and not latent:
        with hosts.together():
            check_inside(spec, dataset)
    criterion = Criterion(spec, geometry_named("auto", model.on), shape)
    size = None if inputs.chunk_size is None else whole_number("chunk_size", inputs.chunk_size, 1)
    devices = _devices(inputs.devices)
    is_small = is_small_table(local.n, criterion, devices)
    rows = Rows(criterion, dataset, local.n, none(), devices, size, is_small)
    return rows, functools.reduce(merge, hosts.gather(local))


def check_has_free(model: Model) -> None:
    if not spec_of(model).layout.size:
        raise BadModel("The model has no free parameters.", "leave some out of fix, or NaN in it")


def _refuse_traced(data: Any, model: Model | None = None) -> None:
    if is_traced(model) or isinstance(data, jax.core.Tracer):
        raise BadArgument(
            "This call cannot run under jit, vmap or grad.", "use estimate, which can"
        )


def _devices(named: Sequence[Any] | None) -> tuple[Any, ...]:
    if named is None:
        return jax_settings.default_devices()
    if not len(named) or not set(named) <= set(jax.local_devices(backend=named[0].platform)):
        raise BadArgument("devices must list some of this host's jax.local_devices().")
    if not jax_settings.has_float64(named[0]):
        raise BadArgument(
            f"devices lists {named[0].device_kind}, which has no float64.",
            "leave devices out, and the call runs on the CPU",
        )
    return tuple(named)


def _check_groups(labels: np.ndarray) -> None:
    if jax.process_count() > 1:
        digests = b"".join(
            hashlib.blake2b(label.encode(), digest_size=8).digest() for label in labels
        )
        labels = hosts.concatenate(np.frombuffer(digests, np.int64))
        if len(np.unique(labels)) < len(labels):
            raise BadArgument("A group has rows on several hosts.", "give each group to one host")
    if len(labels) < 2:
        raise BadArgument("groups has a single label. Cluster-robust errors need many groups.")
