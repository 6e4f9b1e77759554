"""Files as the first release stored them. The samples are never written again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import adjust

SAMPLES = Path(__file__).with_name("format-1")


@pytest.mark.parametrize("name", ["pillars", "traverse", "plan", "comparison", "coverage"])
def test_each_opens_whole(command, name):
    found = command("show", SAMPLES / f"{name}.nc", "-o", "again.nc", "-o", "page.html", "-o", "tables.xlsx")
    assert found.status == 0, found.err
    with xr.open_dataset(SAMPLES / f"{name}.nc") as stored, xr.open_dataset("again.nc") as again:
        for variable in stored.variables:
            xr.testing.assert_equal(again[variable], stored[variable])
        np.testing.assert_equal({key: again.attrs[key] for key in stored.attrs}, stored.attrs)


@pytest.mark.parametrize("from_project", [False, True])
def test_the_four_pillars_are_still_the_papers(from_project):
    project = SAMPLES / "project/network.toml"
    result = adjust.read(project).adjust() if from_project else adjust.open_result(SAMPLES / "pillars.nc")
    line = result.between("B", "C")
    assert (line.distance, line.sigma_distance) == pytest.approx((159.958275, 0.880674e-3), abs=1e-8)
    assert result.budget("B")["EDM.scale"]["e"] == pytest.approx(39.854925e-6)


def test_a_result_serves_as_control():
    book = pd.DataFrame({"from": ["B"], "to": "P", "distance": 10.0, "sigma": "1 mm"})
    points = pd.DataFrame({"id": ["P"], "e": 50.0, "n": 0.0, "fix": "n"})
    result = adjust.Network(book, points, control=adjust.open_result(SAMPLES / "pillars.nc")).adjust()
    assert result.dataset.sigma_e.sel(point="P") == pytest.approx(np.hypot(0.866942e-3, 1e-3))


@pytest.mark.parametrize("file", ["edm-2026.nc", "edm-2026.json"])
def test_a_certificate_is_shown_and_applied(command, file):
    path, stored = SAMPLES / "certificates" / file, json.loads((SAMPLES / "certificates/edm-2026.json").read_bytes())
    assert command("show", path, "--json", "-o", "page.html").json.items() >= stored.items()
    # At a whole number of unit lengths, the cyclic error is its cosine term.
    book = pd.DataFrame({"from": ["A"], "to": "B", "distance": 300.0, "sigma_distance": "1 mm", "azimuth": "90 deg"})
    instruments = {"EDM": {"certificate": path, "azimuth_sigma": "1 arcsec"}}
    points = pd.DataFrame({"id": ["A"], "e": 0.0, "n": 0.0, "fix": "en"})
    found = adjust.Network(book, points, instruments=instruments).adjust().between("A", "B").distance - 300
    terms = stored["additive_correction"], stored["scale_correction"], stored["cyclic_correction"]["cosine_1"]
    assert found == pytest.approx(np.dot([term["value"] for term in terms], [1, 300, 1]), abs=1e-8)


def test_a_job_on_a_stored_baseline_gives_its_certificate_again(tmp_path):
    stored = json.loads((SAMPLES / "certificates/edm-2026.json").read_bytes())
    (job,) = adjust.calibrate(shutil.copytree(SAMPLES, tmp_path / "copy") / "edm-2026.toml").jobs
    assert job["scale_correction"] == pytest.approx(stored["scale_correction"])
    assert job["traceability"][1] == stored["traceability"][1]


def test_a_budget_is_still_the_gums():
    length = adjust.metrology.evaluate(SAMPLES / "budget.toml", draws=0).outputs["length"]
    assert (length["value"], round(length["u"])) == (50_000_838, 32)
