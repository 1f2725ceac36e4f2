"""What a file needs for errors on the natural scale, with or without the model."""

from typing import Any

import numpy as np

from jaxscore._base.errors import BadFile
from jaxscore._core.declare.basis import Basis
from jaxscore._core.declare.constraints import CONSTRAINTS, shape_name
from jaxscore._core.declare.layout import Block
from jaxscore._fits.result.archive import NamedArrays
from jaxscore._fits.result.record import Record
from jaxscore._matching.inference.covariance import Covariance
from jaxscore._matching.inference.natural import Chart
from jaxscore._matching.linalg import Flat

_OF_FLAT = "finite_cov", "flat_directions", "flat_scale"


def describe(fit: Record, arrays: NamedArrays) -> dict[str, Any]:
    """The header's entry for the constrained parameters. It adds to `arrays`."""
    if fit._identified and fit._identified.flat:
        arrays.update(zip(_OF_FLAT, (fit._identified.finite, *fit._identified.flat), strict=True))
    described = {}
    for i, (label, chart) in enumerate(fit._charts.items()):
        assert chart.block.constraint is not None
        arrays[f"chart_{i}"], arrays[f"chart_free_{i}"] = chart.array, chart.block.free * 1.0
        shape = shape_name(chart.block.constraint)
        described[label] = {"shape": shape, "chart": i, "start": chart.start}
    return described


def restore(described: dict[str, Any], arrays: NamedArrays, q: int) -> dict[str, Any]:
    """The fields of a fit of `q` free parameters."""
    charts, identified = {}, None
    for label, entry in sorted(described.items(), key=lambda item: item[1]["chart"]):
        array, free = arrays[f"chart_{entry['chart']}"], arrays[f"chart_free_{entry['chart']}"] > 0
        if free.shape != (array.size,) or not 0 <= entry["start"] <= q - free.sum():
            raise BadFile("its arrays do not match its names")
        basis = Basis.of_entries(array.shape, np.arange(array.size))
        block = Block(label, basis, free, CONSTRAINTS[entry["shape"]])
        charts[label] = Chart(block, array, entry["start"])
    if _OF_FLAT[0] in arrays:
        finite, directions, scale = (arrays[name] for name in _OF_FLAT)
        if (*finite.shape, *directions.shape[:-1], *scale.shape) != (q,) * 4:
            raise BadFile("its arrays do not match its names")
        identified = Covariance(finite, Flat(directions, scale))
    return {"_charts": charts, "_identified": identified}
