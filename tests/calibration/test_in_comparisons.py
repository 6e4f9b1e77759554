"""A certificate that two epochs share."""

from itertools import combinations

import numpy as np
import pytest

import adjust
from tests.calibration.pillars import readings
from tests.textbook import observe, point_table

TRUTH = {"A": [0.0, 0], "B": [400.0, 0], "C": [420.0, 300], "D": [-20.0, 350]}


@pytest.mark.parametrize("drift", [0, 2])
def test_the_certificate_cancels_and_the_drift_does_not(certify, tmp_path, drift):
    fine = {"distance_sigma": "0.001 mm"}
    certify("base", readings(), fine | {"scale_sigma": "5 ppm"}, procedure="baseline")
    certify("EDM", readings(), fine | {"serial": "7"}, baseline="out/base.nc")
    keys = fine | {"certificate": tmp_path / "out" / "EDM.nc", "scale_drift_sigma": f"{drift} ppm"}
    points, lines = point_table(TRUTH, fix={"A": "en", "B": "n"}), [("distance", *p) for p in combinations(TRUTH, 2)]
    tables = [observe(TRUTH, lines, np.random.default_rng(k), 1e-6).drop(columns="sigma") for k in range(2)]
    found = adjust.compare(*(adjust.Network(table, points, instruments={"EDM": keys}).adjust() for table in tables))
    assert float(found.dataset["sigma_de"].sel(point="B")) == pytest.approx(400e-6 * drift * 2**0.5, abs=3e-6)
