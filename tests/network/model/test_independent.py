"""Independent centring, against the formulas of the STAR*NET 6 reference manual, appendix C.4."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.report.text import text_report

CASE = Path(__file__).parents[2] / "cases" / "starnet-centring" / "c.dat"
SECOND = np.pi / 648_000
AT, TO, UP = 0.001, 0.002, 0.003
INSTRUMENT = {"distance_sigma": "2 mm + 10 ppm", "direction_sigma": "2 arcsec", "angle_sigma": "3 arcsec"}
INSTRUMENT |= {"azimuth_sigma": "4 arcsec", "zenith_sigma": "5 arcsec", "level_sigma": "1 mm"}
INSTRUMENT |= {"centring_sigma": "1 mm", "target_centring_sigma": "2 mm", "height_sigma": "3 mm"}
# From A, the backsight B is 20 m north. P is 12 m east, and its target 5 m above the instrument.
READINGS = [
    ("angle", np.pi / 2, (3 * SECOND, np.hypot(20, 12) / 240 * AT, np.hypot(20, 12) / 240 * TO)),
    ("direction", 1.0, (2 * SECOND, AT / 12, TO / 12)),
    ("azimuth", np.pi / 2, (4 * SECOND, AT / 12, TO / 12)),
    ("distance", 12.0, (0.00212, AT, TO)),
    ("slope", 13.0, (0.00213, 12 / 13 * AT, 12 / 13 * TO, 5 / 13 * UP, 5 / 13 * UP)),
    ("zenith", np.arctan2(12, 5), (5 * SECOND, 5 / 169 * AT, 5 / 169 * TO, 12 / 169 * UP, 12 / 169 * UP)),
]


def network(rough=(np.nan,) * 3, **columns):
    rows = [{"kind": kind, "value": value, "back": "B" if kind == "angle" else None} for kind, value, _ in READINGS]
    points = pd.DataFrame([["A", 0, 0, 0, "enh"], ["B", 0, 20, 0, "enh"], ["P", *rough, ""]])
    return adjust.Network(
        pd.DataFrame(rows).assign(**{"from": "A", "to": "P", "hi": 1.5, "ht": 2.5}, **columns),
        points.set_axis(["id", "e", "n", "h", "fix"], axis=1),
        instruments={"default": INSTRUMENT},
        units={"angle": "rad", "sigma": {"angle": "rad", "length": "m"}},
        curvature=False,
        centring="independent",
    )


@pytest.mark.parametrize("rough", [(np.nan,) * 3, (14, 1, 3)])
def test_each_kind_has_the_manuals_total_however_rough_the_coordinates(rough):
    result = network(rough).adjust()
    np.testing.assert_allclose(result.observations["sigma"], [np.linalg.norm(row[2]) for row in READINGS], rtol=1e-6)
    assert not len(result.system().sources)


def test_a_stated_sigma_is_the_total_unless_its_group_says_otherwise():
    stated = [row[2][0] for row in READINGS]
    np.testing.assert_allclose(network(sigma=stated).adjust().observations["sigma"], stated)
    copy = network(sigma=stated, group="add centring").replace(title="A copy")
    np.testing.assert_allclose(copy.adjust().observations["sigma"], [np.linalg.norm(r[2]) for r in READINGS], rtol=1e-6)


def test_a_dat_file_that_fails_with_shared_centring_is_told_of_independent():
    sigmas = {"default": {"distance_sigma": "1 mm", "angle_sigma": "0.5 arcsec", "centring_sigma": "0.5 mm"}}
    shared = adjust.read(CASE, instruments=sigmas).adjust()
    assert shared.summary["weighted_squares"] == pytest.approx(650 / 0.25)
    assert "--centring independent" in " ".join(text_report(shared).split())
    independent = adjust.read(CASE, instruments=sigmas, centring="independent").adjust()
    variance = 0.25 + (np.hypot(20, 5) / 100 * 0.0005 / SECOND) ** 2
    assert independent.summary["weighted_squares"] == pytest.approx(650 / variance, rel=1e-6)
    assert "--centring independent" not in " ".join(text_report(independent).split())
