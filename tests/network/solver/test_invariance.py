"""What must not change a result."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import adjust
from adjust.synthetic import generate
from tests.textbook import ANGULAR, coordinates

FAMILIES = ["grid", "trilateration", "railway", "total-station", "levelling", "hub"]


@pytest.fixture(params=[(family, datum) for family in FAMILIES for datum in ("fixed", "free")], ids="-".join)
def job(request):
    family, datum = request.param
    simulation = generate(family, 40, seed=3, datum=datum)
    observations = simulation.observations.astype({"from": str, "to": str, "kind": str})
    observations["setup"] = "at " + observations["from"]
    result = adjust.Network(observations, simulation.points, **simulation.settings).adjust()
    return observations, simulation.points, simulation.settings, result


def assert_same(result, expected, change=lambda table: table):
    pd.testing.assert_frame_equal(
        change(coordinates(result)).sort_index(),
        coordinates(expected).sort_index(),
        atol=2e-8,
        rtol=0,
        check_index_type=False,
    )
    assert result.summary["weighted_squares"] == pytest.approx(expected.summary["weighted_squares"], rel=1e-5)
    assert result.summary["dof"] == expected.summary["dof"]


def test_row_order(job):
    observations, points, settings, expected = job
    shuffled = (table.sample(frac=1, random_state=1) for table in (observations, points))
    assert_same(adjust.Network(*shuffled, **settings).adjust(), expected)


def test_point_names(job):
    observations, points, settings, expected = job
    ids = points["id"].tolist()
    awkward = ["007", "7", "NA", "nan", "1e3", "1000", "Věž 1", "点", "a,b", "True"]
    names = dict(zip(ids, [*awkward, *(str(9000 - k) for k in range(len(ids)))], strict=False))
    renamed = observations.assign(**{end: observations[end].map(names) for end in ("from", "to")})
    result = adjust.Network(renamed, points.assign(id=points["id"].map(names)), **settings).adjust()
    assert_same(result, expected, lambda table: table.rename({new: old for old, new in names.items()}))


def test_a_shift_of_ten_thousand_kilometres(job):
    observations, points, settings, expected = job

    def shift(table, by):
        return table.assign(**{axis: table[axis] + by for axis in "en" if axis in table})

    result = adjust.Network(observations, shift(points, 1e7), **settings).adjust()
    assert_same(result, expected, lambda table: shift(table, -1e7))


@pytest.mark.parametrize("unit", ["deg", "dms", "rad"])
def test_angle_units(unit):
    simulation = generate("total-station", 30, seed=2)
    table = simulation.observations.copy()
    angles = table["kind"].isin(ANGULAR)
    degrees = 0.9 * table["value"][angles]
    packed = degrees // 1 + (60 * degrees // 1 % 60) / 100 + (3600 * degrees % 60) / 1e4
    table.loc[angles, "value"] = {"deg": degrees, "rad": np.radians(degrees), "dms": packed}[unit]
    result = adjust.Network(table, simulation.points, **simulation.settings | {"units": {"angle": unit}}).adjust()
    assert_same(result, simulation.network().adjust())


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_removing_the_approximate_coordinates(family, seed):
    given, bare = (generate(family, 60, seed=seed, coordinates=known) for known in (True, False))
    assert_same(bare.network().adjust(), given.network().adjust())


def test_control_points_that_each_hang_on_two_distances():
    given, bare = (generate("trilateration", 250, coordinates=known) for known in (True, False))
    assert_same(bare.network().adjust(), given.network().adjust())


@pytest.mark.parametrize("seed", range(12))
def test_random_distance_networks_need_no_coordinates(seed):
    """Each new point is tied to four earlier ones, which makes the figure unique."""
    random = np.random.default_rng(seed)
    count = random.integers(6, 40)
    at = random.uniform(0, 1000, (count, 2))
    pairs = [(i, j) for i in range(1, count) for j in random.choice(i, min(i, 4), replace=False)]
    lines = [
        (f"P{i}", f"P{j}", np.linalg.norm(at[i] - at[j]) + random.normal(0, 1e-3)) for i, j in random.permutation(pairs)
    ]
    table = pd.DataFrame(lines, columns=["from", "to", "distance"])
    points = pd.DataFrame({"id": [f"P{i}" for i in range(count)], "e": at[:, 0], "n": at[:, 1], "datum": "en"})
    instruments = {"EDM": {"distance_sigma": "1 mm", "additive_sigma": "2 mm", "scale_sigma": "1 ppm"}}
    given, bare = (adjust.Network(table, start, instruments=instruments).adjust() for start in (points, None))
    shapes = [pdist(coordinates(result).loc[points["id"], ["e", "n"]]) for result in (given, bare)]
    np.testing.assert_allclose(*shapes, atol=1e-6)
    assert any("mirror image" in warning for warning in bare.warnings)
    assert not given.warnings
