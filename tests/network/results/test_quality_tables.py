"""What the tables and the report say of the blunders that were planted."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pyproj
import pytest

import adjust
from adjust.report.text import text_report
from tests.network.quality.surveys import correlated_survey
from tests.textbook import SI, observe, point_table

AT = {name: np.random.default_rng(k).uniform(0, [3000, 3000, 100]) for k, name in enumerate("ABCDEF")}
BENCHMARK = pd.DataFrame({"id": ["A"], "h": [AT["A"][2]], "fix": "h"})


def levels(seed=0, names="ABCDEF"):
    return observe(AT, [("level", *pair) for pair in combinations(names, 2)], np.random.default_rng(seed))


def vectors(at, columns):
    random = np.random.default_rng(0)
    rows = [(a, b, *(at[b] - at[a] + random.normal(0, 0.002, 3))) for a, b in combinations(at, 2)]
    return pd.DataFrame(rows, columns=["from", "to", *columns]).assign(sigma="3 mm")


@pytest.mark.parametrize("option", ["snoop", "robust"])
def test_a_single_reading_has_a_signed_size_and_no_components(option):
    result = correlated_survey(0, points=9).spoilt({5: -0.05, 38: -2e-4}).network().adjust(**{option: True})
    data = result.dataset
    assert sorted(data["blunder_line"]) == [6, 39]
    assert all(data[f"blunder_error_{axis}"].isnull().all() for axis in "enh")
    section = text_report(result).partition("Blunders")[2].partition("\n\n")[0]
    assert re.search(r"distance +\S+ +-0\.0[45]", section)
    assert re.search(r"angle +\S+ +-0\.000[12]", section)


@pytest.mark.parametrize("size", [0.1, 30.0])
def test_a_wrong_antenna_height_is_one_blunder_in_height(size):
    at = {name: position + np.array([5e5, 55e5, 0]) for name, position in AT.items()}
    geocentric = pyproj.Transformer.from_crs(pyproj.CRS(25832).to_3d(), 4936, always_xy=True).transform
    table = vectors({name: np.array(geocentric(*position)) for name, position in at.items()}, ["dx", "dy", "dz"])
    table.loc[10, ["dx", "dy", "dz"]] += np.subtract(geocentric(*at["E"] + [0, 0, size]), geocentric(*at["E"]))
    network = adjust.Network(table, point_table(at, fix={"A": "enh"}), crs="EPSG:25832", heights="ellipsoidal")
    data = network.adjust(robust=True).dataset
    assert list(data["blunder_line"]) == [11]
    np.testing.assert_allclose([data[f"blunder_error_{axis}"].item() for axis in "enh"], [0, 0, size], atol=0.01)
    # The other vectors of a complete figure of n points give this one with a variance of 2σ² / (n − 2).
    assert data["blunder_sigma"].item() == pytest.approx(0.003 * np.sqrt(1.5), rel=0.01)


@pytest.mark.parametrize("size", [0.03, 12345.0])
@pytest.mark.parametrize("correlation", [0, 0.4])
def test_down_weighting_excuses_no_misclosure(size, correlation):
    table = levels().assign(id=range(15))
    table.loc[10, "value"] += size
    pairs = pd.DataFrame({"first": [1], "second": [10], "correlation": [correlation]})
    network = adjust.Network(table, BENCHMARK, correlations=pairs, **SI)
    data = network.adjust(robust=True).dataset
    (loop,) = np.flatnonzero(data["misclosure_suspect"])
    assert data["misclosure_points"][loop] == "C–E–A–C"
    assert data["misclosure_sigma"][loop] == pytest.approx(1e-3 * np.sqrt(3 + 2 * correlation))
    assert data["blunder_size"].item() == pytest.approx(size, abs=0.004)
    assert data["blunder_sigma"].item() == pytest.approx(1.2e-3, rel=0.2)


def test_the_reliability_table_has_the_inputs_axes():
    table = vectors(AT, ["de", "dn", "dh"])
    table.loc[10, "de"] += 0.1
    points = pd.DataFrame({"id": ["A"], "x": 0.0, "y": 0.0, "h": 0.0, "fix": "enh"})
    result = adjust.Network(table, points, axes="sw", curvature=False).adjust()
    section = text_report(result, whole=True).partition("\nReliability")[2]
    assert float(re.search(r"vector y +C–E +\S+ +(\S+)", section)[1]) == pytest.approx(-100, abs=10)


@pytest.mark.parametrize("name", ["LotherStrehle_Direction1", "scale-cov-dms", "Niemeier_Height_free"])
def test_robust_weights_leave_a_small_sound_network_its_sigmas(reference, name):
    network = adjust.read(reference / "gama" / f"{name}.gkf")
    plain, robust = network.adjust().summary, network.adjust(robust=True).summary
    assert (plain["variance"], plain["suspects"], robust["blunders"]) == ("aposteriori", 0, 0)
    assert robust["variance_factor"] == pytest.approx(plain["variance_factor"])


def test_two_blunders_that_hide_each_other_from_tau_are_still_down_weighted():
    table = levels()
    table.loc[[0, 14], "value"] += 0.05
    network = adjust.Network(table, BENCHMARK, variance="aposteriori", **SI)
    assert not network.adjust().summary["suspects"]
    assert list(network.adjust(robust=True).dataset["blunder_line"]) == [1, 15]


def test_variance_components_with_nothing_to_estimate_say_so():
    positions = pd.DataFrame({"from": "A", "e": [0, 0.001, 0.003], "n": [0, 0.002, 0.001], "sigma": 0.001})
    result = adjust.Network(positions, **SI).adjust(variance_components=True)
    assert any("no variance component" in line for line in result.warnings)
