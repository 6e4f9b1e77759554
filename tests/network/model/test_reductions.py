"""Reductions, against readings made directly in geocentric coordinates."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import adjust
from tests.network.world import IDS, RADIUS, SHAPE, UTM, World
from tests.textbook import SI, coordinates, point_table

UNITS = {"units": SI["units"]}


def errors(result, truth, axes="enh"):
    return np.abs(coordinates(result).loc[IDS, list(axes)].to_numpy() - truth[:, : len(axes)]).max()


@pytest.mark.parametrize(
    ("kinds", "control"),
    [
        (("direction", "slope", "zenith"), 2),
        (("angle", "slope", "zenith"), 2),
        (("azimuth", "slope", "zenith"), 1),
        (("vector",), 1),
        (("vector", "direction", "slope", "zenith"), 1),
    ],
)
@pytest.mark.parametrize(
    ("crs", "corner"),
    [UTM, ("EPSG:32756", [290e3, 6.2e6, 0]), ("EPSG:2154", [950e3, 6.4e6, 0]), ("EPSG:31467", [3.6e6, 5.4e6, 0])],
)
def test_grid_coordinates_come_back(kinds, control, crs, corner):
    world = World(crs, corner)
    result = adjust.Network(
        world.readings(kinds), world.control(control), crs=crs, heights="ellipsoidal", **UNITS
    ).adjust()
    assert errors(result, world.grid) < 1e-3
    data = result.dataset
    assert result.summary["weighted_squares"] < 0.01
    applied = sum(data[name] for name in data if name.endswith("_correction"))
    np.testing.assert_allclose(data.reduced, data.observed + applied, rtol=1e-14)


def test_without_the_crs_the_same_readings_do_not_fit():
    world = World(*UTM)
    result = adjust.Network(world.readings(("direction", "slope", "zenith")), world.control(), **UNITS).adjust()
    assert errors(result, world.grid) > 0.1


@pytest.mark.parametrize("per_point", [False, True])
def test_orthometric_heights_and_levelling(per_point):
    world = World(*UTM)
    geoid = 48 + per_point * np.linspace(-0.4, 0.5, len(IDS))
    truth = world.grid - geoid[:, None] * [0, 0, 1]
    levels = pd.DataFrame(
        {"kind": "level", "from": IDS[:-1], "to": IDS[1:], "value": np.diff(truth[:, 2]), "sigma": 0.002}
    )
    table = pd.concat([world.readings(("direction", "slope", "vector")), levels])
    points = point_table(dict(zip(IDS, truth + np.sign(np.arange(6))[:, None], strict=True)), fix={"A": "enh"})
    points, stated = (points.assign(geoid=geoid), {}) if per_point else (points, {"geoid": "48 m"})
    result = adjust.Network(table, points, crs=UTM[0], heights="orthometric", **stated, **UNITS).adjust()
    assert errors(result, truth) < 1e-3
    assert result.summary["weighted_squares"] < 0.01


def test_a_grid_in_us_feet():
    foot = 1200 / 3937
    world = World("EPSG:2229", [2.1e6, 560e3, 0])
    table, points = world.readings(("direction", "slope", "zenith")), world.control()
    table.loc[table["kind"] == "slope", "value"] /= foot
    table[["hi", "ht"]] /= foot
    points[["e", "n", "h"]] /= foot
    result = adjust.Network(table, points, crs="EPSG:2229", units=SI["units"] | {"length": "us-ft"}).adjust()
    assert errors(result, world.grid) < 1e-3
    with pytest.raises(adjust.InputError, match="is in feet"):
        adjust.Network(table, points, crs="EPSG:2229", **UNITS)


@pytest.mark.parametrize("height", [0, 500])
def test_horizontal_distances_at_a_reference_height(height):
    world = World(*UTM)
    geod, rows = Geod(**world.axes), []
    for i, j in permutations(range(len(IDS)), 2):
        # The geodesic, raised along the normals and measured in short chords.
        ends = world.longitude[i], world.latitude[i], world.longitude[j], world.latitude[j]
        path = np.array(geod.npts(*ends, 200, initial_idx=0, terminus_idx=0))
        raised = np.array(world.cartesian.transform(*path.T, np.full(len(path), height)))
        rows.append((IDS[i], IDS[j], np.linalg.norm(np.diff(raised), axis=0).sum(), 0.005))
    table = pd.DataFrame(rows, columns=["from", "to", "distance", "sigma"])
    result = adjust.Network(table, world.control(3, "en"), crs=UTM[0], reference_height=height, **UNITS).adjust()
    assert errors(result, world.grid, "en") < 1e-4
    with pytest.raises(adjust.InputError, match="Set reference_height"):
        adjust.Network(table, world.control(3, "en"), crs=UTM[0], **UNITS).adjust()


def test_heights_with_no_datum_are_not_used_to_reduce():
    world = World(*UTM)
    table, points = world.readings(("direction", "slope", "zenith")), world.control(2, "en")
    with pytest.raises(adjust.InputError, match="no point has one"):
        adjust.Network(table, points, crs=UTM[0], **UNITS).adjust()
    result = adjust.Network(table, points, crs=UTM[0], reference_height=SHAPE[:, 2].mean(), **UNITS).adjust()
    assert errors(result, world.grid, "en") < 1e-3
    assert "arbitrary in: shift in height" in result.warnings[0]


def test_refraction_is_estimated():
    world = World(*UTM)
    table = world.readings(("direction", "slope", "zenith"), refraction=-0.4)
    result = adjust.Network(table, world.control(), crs=UTM[0], refraction="estimate", **UNITS).adjust()
    assert result.dataset.parameter_value.sel(parameter="refraction") == pytest.approx(-0.4, abs=1e-4)
    assert errors(result, world.grid) < 1e-3


def test_a_local_project_applies_curvature_and_refraction():
    """The textbook's trigonometric height: s·cos z + (1 − k)·d² / 2R + hi − ht."""
    table = pd.DataFrame(
        {"from": ["A"], "to": "B", "slope": 2000.0, "zenith": 99.0, "azimuth": 0.0, "hi": 1.5, "ht": 2}
    )
    instrument = {"distance_sigma": "1 mm", "zenith_sigma": "1 mgon", "azimuth_sigma": "1 mgon"}
    arguments = {"units": {"angle": "gon"}, "instruments": {"TS": instrument}}
    points, zenith = point_table({"A": [0, 0, 0]}, fix={"A": "enh"}), 99 * np.pi / 200
    flat = 2000 * np.cos(zenith) - 0.5
    bulge = (2000 * np.sin(zenith)) ** 2 / (2 * RADIUS)
    for settings, expected in (
        ({}, flat + 0.87 * bulge),
        ({"refraction": 0}, flat + bulge),
        ({"curvature": False}, flat),
    ):
        result = adjust.Network(table, points, **arguments, **settings).adjust()
        assert result.between("A", "B").height_difference == pytest.approx(expected, abs=2e-5)


def test_face_two_readings_give_the_face_one_result():
    world = World(*UTM)
    table = world.readings(("direction", "slope", "zenith"))
    other = table.copy()
    other.loc[table["kind"] == "zenith", "value"] = 2 * np.pi - table["value"]
    other.loc[table["kind"] == "direction", "value"] = (table["value"] + np.pi) % (2 * np.pi)
    mixed = table.where(table["to"].isin(["B", "E"]), other)
    for readings in (pd.concat([table, other]).sort_values("from", kind="stable"), mixed):
        assert errors(adjust.Network(readings, world.control(), crs=UTM[0], **UNITS).adjust(), world.grid) < 1e-3
