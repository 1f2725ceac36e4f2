"""Files that claim more than they hold are refused before anything is allocated for them."""

import io
import json
import zipfile

import numpy as np
import pytest

import jaxscore as js
from jaxscore._base.errors import Refusal
from tests.helpers import ROOT
from tests.tables.damage import with_a_member_changed, with_bytes_changed

SAVED = ROOT / "tests" / "fits" / "saved" / "version_1.npz"


def rewritten(tmp_path, method=zipfile.ZIP_STORED, **members):
    with zipfile.ZipFile(SAVED) as old, zipfile.ZipFile(tmp_path / "fit.npz", "w", method) as new:
        for name in old.namelist():
            new.writestr(name, members.get(name.removesuffix(".npy")) or old.read(name))
    return tmp_path / "fit.npz"


def header_with(**model):
    with np.load(SAVED) as arrays:
        header = json.loads(arrays["header"].tobytes())
    header["model"] |= model
    np.save(content := io.BytesIO(), np.frombuffer(json.dumps(header).encode(), np.uint8))
    return content.getvalue()


def test_a_compressed_copy_loads(tmp_path):
    with np.load(SAVED) as arrays:
        expected = arrays["theta"]
    np.testing.assert_array_equal(
        js.load(rewritten(tmp_path, zipfile.ZIP_DEFLATED)).theta, expected
    )


def test_an_array_that_declares_a_terabyte(tmp_path):
    fields = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), fields)
    with pytest.raises(ValueError, match="theta declares more values than it holds"):
        js.load(rewritten(tmp_path, theta=content.getvalue()))


def test_a_model_that_declares_a_million_parts(tmp_path):
    with pytest.raises(ValueError, match="more parts than its parameters"):
        js.load(rewritten(tmp_path, header=header_with(dim=10**6)))


def test_a_compression_that_cannot_be_bounded(tmp_path):
    with pytest.raises(ValueError, match="another method than deflate"):
        js.load(rewritten(tmp_path, zipfile.ZIP_BZIP2))


def test_an_array_whose_description_is_cut_short(tmp_path):
    with pytest.raises(ValueError, match="damaged"):
        js.load(rewritten(tmp_path, theta=b"\x93NUMPY\x01\x00\x04\x00{'a\n"))


@pytest.mark.parametrize("kind", ["fit", "path", "network", "regression"])
def test_seeded_damage_is_refused_or_leaves_a_result_that_prints(tmp_path, kind):
    sound, refused = SAVED.with_name(f"version_2_{kind}.npz").read_bytes(), 0
    for seed in range(60):
        spoil = with_a_member_changed if seed % 6 else with_bytes_changed
        (path := tmp_path / "fit.npz").write_bytes(spoil(sound, np.random.default_rng(seed)))
        try:
            result = js.load(path)
        except Refusal:
            refused += 1
        else:
            assert repr(result)
            assert getattr(result, "best", result).summary()
    assert refused >= 20
