"""Slips planted in simulated surveys are named, and nothing else is."""

import numpy as np
import pytest

import adjust
from adjust.network.quality.adjustment import adjust_model
from adjust.network.quality.unit_slips import unit_slips
from adjust.network.quality.unit_trials import misread_values
from tests.textbook import ANGULAR, observe, point_table

ARCSEC, GON = np.pi / 648_000, np.pi / 200


def survey(seed=0, count=8):
    """Angles in gon and below 360, sigmas in mm and mgon."""
    random = np.random.default_rng(seed)
    truth = {f"P{k}": random.uniform(0, 900, 2) for k in range(count)}
    lines = [(kind, a, b) for a in truth for b in truth if a != b for kind in ("direction", "distance")]
    readings = observe(truth, lines, random)
    angular = readings["kind"].isin(ANGULAR)
    readings["value"] /= np.where(angular, GON, 1)
    readings["sigma"] /= np.where(angular, GON, 1) / 1e3
    return readings[~angular | (readings["value"] < 360)].copy(), point_table(truth, fix={"P0": "en", "P1": "en"})


def model_of(readings, points, angle="gon", length="mm", small="mgon", **settings):
    units = {"angle": angle, "sigma": {"length": length, "angle": small}}
    return adjust.Network(readings, points, units=units, **settings)._model


def slips(*arguments, **keywords):
    model = model_of(*arguments, **keywords)
    try:
        return " ".join(unit_slips(adjust_model(model, "gls", "apriori", None)))
    except adjust.SolveError:
        return " ".join(misread_values(model))


def scaled(readings, column, length=1.0, angle=1.0):
    return readings.assign(**{column: readings[column] * np.where(readings["kind"].isin(ANGULAR), angle, length)})


@pytest.mark.parametrize(
    ("length", "angle", "stated", "words"),
    [
        (1e-3, 1, {}, "distance readings seem 1,000 times too small, as when figures in m are taken as mm"),
        (1, 1, {"length": "m"}, "figures in mm are taken as m. Check units.sigma.length"),
        (1e-3, 1e-3, {}, "all readings seem 1,000 times too small"),
        (1, 1e-3, {}, "figures in gon are taken as mgon. Check units.sigma.angle"),
        (1, 10, {}, "figures in cc are taken as mgon"),
        (1, 3.24, {}, "figures in arcsec are taken as mgon"),
        (1, 1, {"small": "arcsec"}, "figures in mgon are taken as arcsec"),
        (1, 9e-4, {"small": "arcsec"}, "figures in deg are taken as arcsec"),
    ],
)
def test_sigmas(length, angle, stated, words):
    readings, points = survey(count=11)
    assert words in slips(scaled(readings, "sigma", length, angle), points, **stated)


def test_an_instrument_key_is_named():
    readings, points = survey()
    instruments = {"TS": {"distance_sigma": "1 m", "direction_sigma": "0.32 mgon"}}
    assert "Check instruments.TS.distance_sigma." in slips(
        readings.drop(columns="sigma"), points, instruments=instruments
    )


def packed(readings):
    seconds = readings["value"] * GON / ARCSEC
    numbers = seconds // 3600 + seconds % 3600 // 60 / 100 + seconds % 60 / 1e4
    return readings.assign(value=readings["value"].where(readings["kind"] == "distance", numbers))


@pytest.mark.parametrize("approximate", [True, False])
def test_values(approximate):
    readings, points = survey(count=6)
    points = points if approximate else points[:2]
    assert 'would be "gon"' in slips(readings, points, "deg")
    assert 'would be "deg"' in slips(scaled(readings, "value", angle=0.9), points, "gon")
    assert 'would be "dms"' in slips(packed(readings), points, "deg")
    assert "lengths seem to be in feet" in slips(scaled(readings, "value", 1 / 0.3048), points)
    assert "lengths seem to be in metres" in slips(scaled(readings, "value", 0.3048), points)


def test_decimal_degrees_read_as_packed():
    readings, points = survey()
    readings = scaled(readings, "value", angle=0.9)
    valid = (readings["value"] % 1 < 0.6) & (readings["value"] * 100 % 1 < 0.6)
    assert 'would be "deg"' in slips(readings[valid | (readings["kind"] == "distance")], points, "dms")


def test_feet_in_a_straight_traverse():
    truth = {name: np.array([100.0 * k, k % 2]) for k, name in enumerate("ABCDE")}
    lines = [("distance", a, b) for a, b in ("AB", "BC", "CD", "DE")]
    lines += [("angle", b, c, {"back": a}) for a, b, c in ("ABC", "BCD", "CDE")]
    readings = scaled(observe(truth, lines, np.random.default_rng(0)), "sigma", 1e3, 1e3 / GON)
    points = point_table(truth, fix={"A": "en", "E": "en"})
    assert "seem to be in feet" in slips(scaled(readings, "value", 1 / 0.3048, 1 / GON), points)


def test_a_large_network_is_tried_in_a_piece():
    readings, points = survey(count=22)
    (warning,) = misread_values(model_of(packed(readings), points, "deg"))
    assert 'would be "dms"' in warning and "600 readings" in warning


@pytest.mark.parametrize("seed", range(2))
def test_silent_on_sound_networks_poor_sigmas_and_blunders(seed):
    readings, points = survey(seed, count=4 + 3 * seed)
    assert not slips(readings, points)
    for factor in (0.03, 1 / 3.2, 3.2, 30):
        assert not slips(scaled(readings, "sigma", factor, factor), points)
    for row in (2, 3):
        for size in (0.01, 0.03, 1, 10)[: 4 - seed]:
            blundered = readings.copy()
            blundered.loc[readings.index[row], "value"] += size
            assert not slips(blundered, points)


def test_silent_on_the_reference_networks(reference):
    paths = sorted((reference / "gama").glob("*.gkf"))
    found = {path.stem: unit_slips(adjust_model(adjust.read(path)._model, "gls", "apriori", None)) for path in paths}
    assert len(found) == 49
    # This one states levelling sigmas of 0.7 to 0.9 m, and its residuals are below 1 mm.
    assert "level readings seem 1,000 times too large" in found.pop("Krumm_Height_dyn")[0]
    assert not {name: warnings for name, warnings in found.items() if warnings}
