import jax.numpy as jnp
import numpy as np
import pytest

import jaxscore as js
from tests.cases import CASES, case_data


def _weight(name, cap=None):
    if name == "minimum_of_squared_parts":
        return lambda z: jnp.minimum(jnp.min(z**4), cap**2)
    return js.weights.none() if name == "none" else getattr(js.weights, name)(cap)


def _arrays(values):
    return {name: np.array(value, float) for name, value in values.items()}


@pytest.mark.filterwarnings("ignore::jaxscore.FitWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_agrees_with_recorded_result(case, request):
    data = case_data(case, request)
    model = getattr(js.models, case["model"])(data.shape[1]).fix(**_arrays(case.get("fixed", {})))
    options = {key: case[key] for key in ("geometry", "sample_weight") if key in case}
    options |= {key: _arrays(case[key]) for key in ("c", "init") if key in case}
    if "weight" in case:
        options["weight"] = _weight(**case["weight"])

    fit = getattr(js, case["call"])(model, data, **options)

    for field in ("params", "stderr"):
        for name, expected in _arrays(case.get(field, {})).items():
            tolerance = 1e-6 * np.abs(expected).max()
            np.testing.assert_allclose(getattr(fit, field)[name], expected, rtol=0, atol=tolerance)
