"""What the file of a regression holds beside a fit. docs/saving.md documents it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxscore._base.data.tables import Table
from jaxscore._base.optional import require
from jaxscore._fits.result.archive import NamedArrays
from jaxscore._regression.design import Design
from jaxscore._regression.effects import Effects
from jaxscore._regression.study import Study


def describe(fields: Mapping[str, Any], arrays: NamedArrays) -> dict[str, Any]:
    """The header's entry. The arrays are added to `arrays`."""
    study, effects = fields["_study"], fields["_effects"]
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
    return {
        "formula": design.formula,
        "varying": effects.varying,
        "terms": design.terms,
        "levels": levels,
        "ids": list(study.table.samples),
        "groups": None if study.groups is None else study.groups.tolist(),
        "entries": effects.entries,
        "meaning": effects.meaning,
        "scale": effects.scale,
    }


def restore(header: dict[str, Any], arrays: NamedArrays) -> dict[str, Any]:
    """The further fields of a `Regression`. The formula is only kept, and not evaluated."""
    pandas, saved = require("pandas", "tables"), header["regression"]
    ids, columns = pandas.Index(saved["ids"]), tuple(header["covariate_names"])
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
    )
    shapes = design.matrix.shape, len(table.values), effects.positions.shape
    expected = (len(ids), len(columns)), len(ids), (1 + len(columns), effects.readout.shape[1])
    if shapes != expected or effects.positions.max() >= len(arrays["theta"]):
        raise ValueError("its regression does not match its names")
    return {"_study": study, "_effects": effects}
