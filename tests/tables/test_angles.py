import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from jaxscore.directional import from_angle, from_declination_inclination, from_latitude_longitude

AROUND, TOWARDS = np.random.default_rng(0).uniform([-180, -90], [360, 90], (20, 2)).T
TURNED = Rotation.from_euler("ZY", np.c_[AROUND, -TOWARDS], degrees=True).apply([1, 0, 0])


def test_two_angles_turn_the_first_axis():
    assert_allclose(from_latitude_longitude(TOWARDS, AROUND), TURNED, atol=1e-12)
    assert_allclose(from_declination_inclination(AROUND, TOWARDS), TURNED, atol=1e-12)
    in_radians = np.radians([TOWARDS, AROUND])
    assert_allclose(from_latitude_longitude(*in_radians, radians=True), TURNED, atol=1e-12)


def test_one_angle_is_a_point_on_the_circle():
    points = from_angle(pd.DataFrame({"wind": AROUND}))
    assert_allclose(points @ [1, 1j], np.exp(1j * np.pi * AROUND / 180))


def test_small_angles_are_asked_about():
    with pytest.raises(ValueError, match="radians=True"):
        from_angle([0.1, 3, 6])
    assert from_angle([0.1, 3, 6], radians=False)[:, 0].min() > 0.99


@pytest.mark.parametrize(
    ("latitude", "longitude", "message"),
    [
        ([120, 10], [45, 20], "latitude is 120 degrees in row 0.*swapped"),
        (pd.Series([10, np.nan], ["a", "b"]), [45, 20], r"missing.* row 1 \('b'\)"),
        ([10, 20], [45, -999], "longitude is -999 in row 1"),
        ([10, 20], [45], "longitude has 1 and latitude has 2"),
        (["10°N"], [45], "must be numbers"),
        ([[10, 20]], [45], "one column"),
    ],
)
def test_bad_angles_are_explained(latitude, longitude, message):
    with pytest.raises(ValueError, match=message):
        from_latitude_longitude(latitude, longitude)
