"""A stored result is the whole result."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr

import adjust
from adjust.formats.stored import netcdf
from adjust.network.results import result_data
from adjust.synthetic import generate


@pytest.fixture
def small_limit(monkeypatch):
    """Makes a small network take the path of one with more than 5,000 unknowns."""
    monkeypatch.setattr(result_data, "FULL_COVARIANCE", 10)
    monkeypatch.setattr(netcdf, "FULL_COVARIANCE", 10)


@pytest.mark.parametrize("family", ["grid", "total-station", "levelling"])
def test_plain_xarray_and_open_result_see_the_same_dataset(tmp_path, family):
    result = generate(family, 30).network().adjust()
    result.write(tmp_path / "result.nc")
    xr.testing.assert_identical(adjust.open_result(tmp_path / "result.nc").dataset, result.dataset)
    with xr.open_dataset(tmp_path / "result.nc") as stored:
        xr.testing.assert_equal(stored, result.dataset)
        assert (stored.attrs["format"], stored.sigma_h.attrs["units"]) == (1, "m")


@pytest.mark.parametrize("datum", ["fixed", "free"])
@pytest.mark.parametrize("options", [{}, {"estimator": "weighted"}, {"variance": "aposteriori"}], ids=str)
def test_any_block_is_at_hand_after_reopening(tmp_path, small_limit, datum, options):
    result = generate("total-station", 120, datum=datum).network().adjust(**options)
    result.write(tmp_path / "result.nc")
    reopened = adjust.open_result(tmp_path / "result.nc")
    assert "covariance" not in reopened.dataset
    block = reopened.covariance(["P2", "P77"])
    np.testing.assert_allclose(block, result.covariance(["P2", "P77"]), rtol=1e-8, atol=1e-18)
    assert block.sel(row="P77.e", column="P77.n") == pytest.approx(float(result.dataset.cov_en.sel(point="P77")))
    variance = sum(axes["h"] ** 2 for axes in reopened.budget("P50").values())
    assert variance == pytest.approx(float(result.dataset.sigma_h.sel(point="P50")) ** 2)


def test_the_full_covariance_is_streamed_in_strips(tmp_path, small_limit, monkeypatch):
    result = generate("grid", 100, datum="free").network().adjust()
    expected = result.covariance()
    monkeypatch.setattr("adjust.core.covariance.WORK", 3000)
    result.write(tmp_path / "result.nc", covariance="full")
    with xr.open_dataset(tmp_path / "result.nc") as stored:
        xr.testing.assert_allclose(stored.covariance, expected, atol=1e-16)


def test_a_full_disk_is_refused_beforehand(tmp_path, small_limit, monkeypatch):
    result = generate("grid", 100).network().adjust()
    usage = shutil.disk_usage(tmp_path)._replace(free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(adjust.InputError, match="the disk has"):
        result.write(tmp_path / "result.nc", covariance="full")
    assert not list(tmp_path.iterdir())


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    path = tmp_path / "result.nc"
    generate("grid", 9).network().adjust().write(path)
    with netCDF4.Dataset(path, "a") as root:
        root.setncattr("format", 2)
    with pytest.raises(adjust.InputError, match="from a newer adjust"):
        adjust.open_result(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(adjust.InputError, match="damaged"):
        adjust.open_result(path)
