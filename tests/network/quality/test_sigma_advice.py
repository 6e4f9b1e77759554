"""A sigma that is simply wrong gets the value that fits, and is not called a slip of units."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import adjust
from adjust.outcome import data_of
from tests.network.quality.test_unit_slips import scaled, slips, survey

CASE = Path(__file__).parents[2] / "cases" / "false-unit-slip"
# The sigmas with which `survey` is simulated.
MGON, MM = (survey()[0].groupby("kind")["sigma"].first()[kind] for kind in ("direction", "distance"))


def figure(pattern, text):
    return float(re.search(pattern, text)[1])


def test_the_case_of_noisy_zeniths(tmp_path):
    folder = shutil.copytree(CASE, tmp_path / "case")

    def run(**more):
        keys = {"default": {"direction_sigma": "2 arcsec", "distance_sigma": "1 mm", **more}}
        return adjust.read(folder / "o.csv", points=folder / "p.csv", units={"angle": "deg"}, instruments=keys).adjust()

    (warning,) = data_of(run()).record.warnings
    size = figure(r"--zenith-sigma ([\d.]+)arcsec", warning)
    # The scatter of the three repeats of each line.
    zeniths = np.loadtxt(folder / "o.csv", delimiter=",", skiprows=1, usecols=3).reshape(4, 3, 3)
    assert "slip" not in warning and size == pytest.approx(3600 * zeniths.var(axis=1, ddof=1).mean() ** 0.5, rel=0.15)
    assert run(zenith_sigma=f"{size} arcsec").summary["global_test"] == "passed"


@pytest.mark.parametrize(("angle", "length"), [(3.24, 1), (0.1, 1), (10, 1), (1, 0.2), (1, 6), (0.3, 0.1)])
def test_keys_that_were_typed_with_their_units(angle, length):
    readings, points = survey(count=11)
    keys = {"direction_sigma": f"{MGON * angle} mgon", "distance_sigma": f"{MM * length} mm"}
    text = slips(readings.drop(columns="sigma"), points, instruments={"TS": keys})
    assert "slip" not in text
    for key, factor, true in (("direction", angle, MGON), ("distance", length, MM)):
        if factor == 1:
            assert key not in text
        else:
            assert figure(rf'instruments.TS.{key}_sigma = "([\d.]+) ', text) == pytest.approx(true, rel=0.25)


def test_one_instrument_of_two():
    readings, points = survey(count=11)
    readings = readings.drop(columns="sigma").assign(instrument=np.where(readings["from"] < "P5", "old", "new"))
    keys = {"direction_sigma": f"{MGON} mgon", "distance_sigma": f"{MM} mm"}
    text = slips(readings, points, instruments={"new": keys, "old": keys | {"direction_sigma": f"{MGON / 10} mgon"}})
    assert "slip" not in text and "new" not in text and "instruments.old.direction_sigma" in text


@pytest.mark.parametrize("typed", [True, False])
def test_a_column_of_sigmas_is_a_slip_only_if_they_are_bare(tmp_path, typed):
    readings, points = survey(count=11)
    readings = scaled(readings, "sigma", angle=3.24)
    if typed:
        readings["sigma"] = readings["sigma"].astype(str) + np.where(readings["kind"] == "distance", " mm", " mgon")
    readings.to_csv(tmp_path / "o.csv", index=False)
    points.to_csv(tmp_path / "p.csv", index=False)
    result = adjust.read(tmp_path / "o.csv", points=tmp_path / "p.csv", units={"angle": "gon"}).adjust()
    (warning,) = data_of(result).record.warnings
    assert ("unit slip" in warning) != typed and "times too large" in warning and "o.csv" in warning


def test_blunders_get_no_advice():
    readings, points = survey(count=11)
    readings = readings.drop(columns="sigma")
    readings.loc[readings.index[[3, 41, 77, 121]], "value"] += 0.03
    keys = {"direction_sigma": f"{MGON} mgon", "distance_sigma": f"{MM} mm"}
    assert not slips(readings, points, instruments={"TS": keys})
