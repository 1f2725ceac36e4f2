"""What the file of a regression holds beside a fit. docs/saving.md documents it."""

from typing import Any

import numpy as np

from jaxscore._base.data.tables import Table
from jaxscore._base.errors import BadFile
from jaxscore._base.optional import require
from jaxscore._core.declare.model import Model
from jaxscore._core.declare.parameters import spec_of
from jaxscore._fits.result.archive import NamedArrays
from jaxscore._fits.result.storage import FAMILIES, Family, another_model
from jaxscore._regression.design import Design
from jaxscore._regression.effects import Effects
from jaxscore._regression.study import Study
from jaxscore._regression.varying import Varying, centred_normal, vary

FAMILIES["centred_normal"] = Family(centred_normal)


def describe(study: Study, effects: Effects, arrays: NamedArrays) -> dict[str, Any]:
    """The header's entry. The arrays are added to `arrays`."""
    design, levels = study.design, {}
    numbers = design.variables.copy()
    for name, column in design.variables.items():
        levels[name] = list(column.cat.categories) if hasattr(column, "cat") else None
        numbers[name] = column.cat.codes if levels[name] else column
    own = {
        "table": study.table.values,
        "limits": study.table.limits,
        "sample_weight": study.sample_weight,
        "variables": numbers.to_numpy(float),
        "design": design.matrix,
        **{name: getattr(effects, name) for name in ("readout", "positions", "offset", "degrees")},
    }
    arrays |= {name: array for name, array in own.items() if array is not None}
    heading = str(design.variables.index.name or "")
    optional = {"from_median": effects.from_median, "id_heading": heading}
    return {
        "formula": design.formula,
        "varying": effects.varying,
        "terms": design.terms,
        "levels": levels,
        "ids": list(design.variables.index),
        "groups": None if study.groups is None else study.groups.tolist(),
        "entries": effects.entries,
        "meaning": effects.meaning,
        "scale": effects.scale,
        **{name: value for name, value in optional.items() if value},
    }


def restore(header: dict[str, Any], arrays: NamedArrays) -> dict[str, Any]:
    """The further fields of a `Regression`. The formula is only kept, and not evaluated."""
    pandas, saved = require("pandas", "tables"), header["regression"]
    ids = pandas.Index(saved["ids"], name=saved.get("id_heading"))
    columns = tuple(header["covariate_names"])
    variables = pandas.DataFrame(arrays["variables"], ids, list(saved["levels"]))
    for name, levels in saved["levels"].items():
        if levels:
            variables[name] = pandas.Categorical.from_codes(variables[name].astype(int), levels)
    terms = {name: tuple(positions) for name, positions in saved["terms"].items()}
    design = Design(saved["formula"], variables, arrays["design"], columns, terms)
    table = Table(
        arrays["table"], header["parts"] and tuple(header["parts"]), ids, arrays.get("limits")
    )
    groups = saved["groups"] and np.array(saved["groups"], str)
    study = Study(table, header["observed"], design, groups, arrays.get("sample_weight"))
    effects = Effects(
        tuple(saved["varying"]),
        tuple(saved["entries"]),
        arrays["readout"],
        arrays["positions"].astype(int),
        arrays["offset"],
        arrays["degrees"],
        saved["meaning"],
        saved["scale"],
        bool(saved.get("from_median")),
    )
    shapes = design.matrix.shape, len(table.values), effects.positions.shape
    expected = (len(ids), len(columns)), len(ids), (1 + len(columns), effects.readout.shape[1])
    if shapes != expected or effects.positions.max() >= len(arrays["theta"]):
        raise BadFile("its regression does not match its names")
    return {"_study": study, "_effects": effects}


def as_fitted(model: Model, study: Study, effects: Effects) -> Model:
    """From the model that was given to `regress`, or the one that it made."""
    if isinstance(model.log_density, Varying):
        return model
    if lacking := set(effects.varying) - set(dict(spec_of(model).layout.trees)):
        raise another_model(f"it has no parameter {lacking.pop()}")
    return vary(model, effects.varying, study.design.columns)
