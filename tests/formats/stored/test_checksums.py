"""A stored file is as it was written, or it is refused."""

import json
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import adjust
from adjust.formats.stored import checksums, open_stored
from adjust.formats.stored.certificate import read_document
from adjust.formats.stored.datasets import opened
from adjust.synthetic import generate

ROOT = Path(__file__).parents[3]
SAMPLES = ROOT / "tests/promises/format-1"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    generate("total-station", 9).network().adjust().write(folder / "result.nc")
    for name in ("plan.nc", "comparison.nc", "coverage.nc"):
        open_stored(SAMPLES / name).write(folder / name)
    adjust.calibrate([ROOT / "networks/calibration/baseline.toml"], folder, pages=False)
    return folder


def flipped(data, byte, bit):
    return data[:byte] + bytes([data[byte] ^ 1 << bit]) + data[byte + 1 :]


def values_in(path):
    """The bytes of each variable, by its name."""
    with netCDF4.Dataset(path) as root:
        root.set_auto_maskandscale(False)
        root.set_auto_chartostring(False)
        variables = [variable for group in (root, *root.groups.values()) for variable in group.variables.values()]
        return {variable.name: variable[:].tobytes() for variable in variables if variable.dtype is not str}


def unsealed(path):
    """The file as another program leaves it that has written to it."""
    return path.read_bytes().rpartition(b"\nadjust crc32:")[0]


NAMES = ["result", "plan", "comparison", "coverage", "baseline", "summary"]


@pytest.mark.parametrize("name", NAMES)
def test_a_flipped_bit_anywhere_is_refused(stored, name):
    data, random = (stored / f"{name}.nc").read_bytes(), np.random.default_rng(0)
    size = len(unsealed(stored / f"{name}.nc"))
    for byte in (0, size - 1, len(data) - 1, *random.integers(size, size=300)):
        damaged = flipped(data, byte, random.integers(8))
        with pytest.raises(adjust.InputError, match="does not match its checksum"), opened(damaged, "x.nc"):
            pass


@pytest.mark.parametrize("name", NAMES)
def test_without_the_seal_a_flipped_bit_in_a_variable_is_refused_by_name(stored, name):
    data, random = unsealed(stored / f"{name}.nc"), np.random.default_rng(1)
    with opened(data, "x.nc") as root:
        assert root.getncattr("format") == 1
    # Only bytes that occur once are sure to be the variable's own.
    findable = {key: values for key, values in values_in(stored / f"{name}.nc").items() if data.count(values) == 1}
    findable = {key: values for key, values in findable.items() if len(set(values)) > 4}
    assert findable
    for key in sorted({*random.permutation(list(findable))[:2], *({"record"} & set(findable))}):
        damaged = flipped(data, data.index(findable[key]) + random.integers(len(findable[key])), random.integers(8))
        with pytest.raises(adjust.InputError, match=rf"'(system/)?{key}' does not match"), opened(damaged, "x.nc"):
            pass


def test_a_damaged_result_serves_for_nothing(command):
    assert command("run", "network.toml", "-o", "good.nc").status == 0
    data = Path("good.nc").read_bytes()
    Path("bad.nc").write_bytes(flipped(data, data.index(values_in("good.nc")["e"]) + 13, 3))
    Path("later.toml").write_text('control = "bad.nc"\n' + Path("network.toml").read_text("utf-8"), "utf-8")
    for arguments in ("show bad.nc", "compare good.nc bad.nc", "run later.toml"):
        found = command(*arguments.split())
        assert (found.status, "bad.nc: this file is damaged" in found.err) == (2, True), found.err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda root: root.setncattr("title", "another"), "':title' does not match"),
        (lambda root: root["e"].setncattr("units", "ft"), "'e:units' does not match"),
        (lambda root: root.renameVariable("covariance", "other"), "'covariance.*' is missing"),
    ],
)
def test_a_changed_attribute_or_a_lost_variable_is_refused(stored, tmp_path, change, message):
    with netCDF4.Dataset(path := shutil.copy(stored / "result.nc", tmp_path), "a") as root:
        change(root)
    with pytest.raises(adjust.InputError, match=message):
        adjust.open_result(path)


def test_a_user_may_add_to_a_file(stored, tmp_path):
    with netCDF4.Dataset(path := shutil.copy(stored / "result.nc", tmp_path), "a") as root:
        root.setncattr("archive", "box 7")
        root.createVariable("visited", "i1", ("point",))[:] = 1
    xr.testing.assert_identical(adjust.open_result(path).dataset, adjust.open_result(stored / "result.nc").dataset)


def test_the_size_of_a_slab_does_not_matter(stored, tmp_path, monkeypatch):
    whole = adjust.open_result(stored / "result.nc").dataset
    monkeypatch.setattr(checksums, "_VALUES_AT_A_TIME", 500)
    monkeypatch.setattr(checksums, "_BYTES_AT_A_TIME", 999)
    (tmp_path / "unsealed.nc").write_bytes(unsealed(stored / "result.nc"))
    for path in (stored / "result.nc", tmp_path / "unsealed.nc"):
        xr.testing.assert_identical(adjust.open_result(path).dataset, whole)


def test_no_flipped_bit_changes_a_json_certificate(stored):
    data, random, refused = (stored / "baseline.json").read_bytes(), np.random.default_rng(2), 0
    for byte in random.integers(len(data), size=200):
        try:
            # The seventeenth digit of a number may change without changing the number.
            assert read_document(flipped(data, byte, random.integers(8)), "x.json") == json.loads(data)
        except adjust.InputError:
            refused += 1
    assert refused > 190


def test_a_json_certificate_may_be_laid_out_anew_or_shown(stored, command):
    document = json.loads((stored / "baseline.json").read_bytes())
    assert read_document(json.dumps(document, sort_keys=True, indent=4).encode(), "x.json") == document
    assert command("show", stored / "baseline.nc", "-o", "again.json").status == 0
    assert command("show", "again.json", "--json").json == document
