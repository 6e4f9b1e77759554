"""One bad point never costs the rest their result, and nothing gives a traceback or an absurd sigma."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import adjust
from tests.network.solver import degenerate
from tests.textbook import SI, coordinates, observe, point_table

CONTROL = {"A": [100.0, 100, 0], "B": [300.0, 100, 0], "C": [200.0, 300, 0]}
SOUND = CONTROL | {"P": [200.0, 200, 0]}
BRACED = [("distance", *pair) for pair in combinations(SOUND, 2)]
FIXED = dict.fromkeys(CONTROL, "enh")
IN_LINE = [("distance", "A", "Z"), ("distance", "B", "Z")]
RAYS = [("angle", "A", "Z", {"back": "C"}), ("angle", "B", "Z", {"back": "C"})]
RESECTION = [("direction", "Z", name) for name in CONTROL]
SPHERES = [("slope", name, "Z") for name in CONTROL]
# The circle through the control has its centre at 200, 175 and a radius of 125.
ON_CIRCLE = [200.0 - 75, 175 + 100, 0]


def run(more=(), at=(0, 0, 0), *, start=None, add=0.0, fix=FIXED, **options):
    """The sound part and Z, whose readings are exact but for `add`."""
    table = observe(SOUND, BRACED, np.random.default_rng(0), length=2e-3)
    points = dict(SOUND)
    if more:
        own = observe(SOUND | {"Z": at}, more, length=2e-3)
        table = pd.concat([table, own.assign(value=own["value"] + add)], ignore_index=True)
        points["Z"] = np.add(at, [0.3, 0.5, 0.4]) if start is None else start
    return adjust.Network(table, point_table(points, fix=pd.Series(fix, dtype=object)), **SI).adjust(**options)


def distances(rows, points):
    table = pd.DataFrame(rows, columns=["from", "to", "distance"]).assign(sigma="2 mm")
    return adjust.Network(table, pd.DataFrame(points, columns=["id", "e", "n", "fix"]))


TO_P = [("A", "P", 141.421), ("B", "P", 141.422), ("C", "P", 100.001)]
MARKS = [("A", 100, 100, "en"), ("B", 300, 100, "en"), ("C", 200, 300, "en")]


def test_a_point_in_line_is_left_out(backend):
    network = distances([*TO_P, ("A", "Z", 99.99), ("B", "Z", 99.99)], [*MARKS, ("Z", 200, 100.5, "")])
    result = network.adjust(backend=backend)
    assert list(result.points.index) == list("ABCP")
    np.testing.assert_allclose(result.points.loc["P", ["e", "n"]].to_numpy(float), 200, atol=1e-3)
    assert result.warnings[0].startswith("Point Z: left out")
    assert "in line with A, B" in result.warnings[0]


def test_coincident_control_is_named(backend):
    network = distances([*TO_P, ("A", "A2", 0.002), ("A2", "P", 141.42)], [*MARKS, ("A2", 100, 100, "en")])
    result = network.adjust(backend=backend)
    np.testing.assert_allclose(result.points.loc["P", ["e", "n"]].to_numpy(float), 200, atol=1e-3)
    assert result.warnings[0].startswith("Points A and A2 are fixed at the same position")
    assert list(result.observations["used"]) == [True, True, True, False, True]


def test_one_distance_has_no_sigma_across_it(backend, tmp_path):
    (path := tmp_path / "job.dat").write_text("C 1 1000 1000 ! !\nD 1-2 100 0.002\n")
    point = adjust.read(path).adjust(backend=backend).points.loc["2"]
    np.testing.assert_allclose([point["sigma_e"], point["sigma_n"]], [0.002, 0], atol=1e-9)


@pytest.mark.parametrize("azimuth", [0, 1e-9, 1e-5, 0.7, np.pi / 2, np.pi])
@pytest.mark.parametrize(("fix", "shares"), [("en", [0, 1]), ("", [0.5, 0.5])])
def test_two_points_share_their_distance_whichever_way_it_runs(backend, azimuth, fix, shares):
    points = [("A", 0, 0, fix), ("B", 100 * np.sin(azimuth), 100 * np.cos(azimuth), "")]
    found = distances([("A", "B", 100.0)], points).adjust(backend=backend).points
    expected = 0.002 * np.outer(shares, np.abs([np.sin(azimuth), np.cos(azimuth)]))
    np.testing.assert_allclose(found[["sigma_e", "sigma_n"]], expected, atol=1e-8)


@pytest.mark.parametrize("fix", [FIXED, {}], ids=["fixed", "free"])
@pytest.mark.parametrize(
    ("more", "at", "add", "words"),
    [
        (IN_LINE, [200, 100, 0], 0, "in line with A, B"),
        (IN_LINE, [200, 100, 0], 1e-4, "in line with A, B"),
        (IN_LINE, [200, 100, 0], -30, "do not meet"),
        (IN_LINE * 2, [200, 100, 0], -0.5, "do not meet"),
        (RAYS, [500, 100.001, 0], 0, "parallel"),
        (RESECTION, ON_CIRCLE, [0, 4e-6, 0], "Z"),
    ],
    ids=["in line", "nearly in line", "circles apart", "measured twice", "parallel rays", "danger circle"],
)
def test_a_figure_that_fails_at_the_solution_costs_only_its_point(more, at, add, words, fix):
    result = run(more, at, add=add, fix=fix)
    pd.testing.assert_frame_equal(coordinates(result), coordinates(run(fix=fix)), atol=1e-7, rtol=0)
    assert result.warnings[0].startswith("Point Z")
    assert words in result.warnings[0]


@pytest.mark.parametrize("add", [-0.003, 0, 1e-4])
def test_a_height_in_the_plane_of_its_slope_distances_is_left_out(add):
    result = run(SPHERES, [180, 170, 0], add=add)
    assert list(result.points.index) == list(SOUND)
    assert "one plane with A, B, C" in result.warnings[0]


@pytest.mark.parametrize(
    ("offset", "kept", "warned"), [(0.45, False, False), (0.6, True, True), (1.1, True, True), (1.3, True, False)]
)
def test_a_weak_point_stays_while_its_sigma_means_something(offset, kept, warned):
    result = run(IN_LINE, [200, 100 + offset, 0])
    assert ("Z" in result.points.index) == kept
    assert any("rough guide" in warning for warning in result.warnings) == warned
    if kept:
        assert result.points.at["Z", "sigma_n"] == pytest.approx(0.002 * np.hypot(100, offset) / offset / 2**0.5, 1e-4)


def test_a_rough_reading_is_no_weak_figure():
    table = observe(CONTROL | {"Z": [100, 600, 0]}, [("distance", "A", "Z"), ("azimuth", "A", "Z")], angle=0.05)
    result = adjust.Network(table, point_table(CONTROL, fix=FIXED), **SI).adjust()
    assert result.points.at["Z", "sigma_e"] == pytest.approx(25)
    assert not any("Z" in warning for warning in result.warnings)


@pytest.mark.parametrize("mistake", [-120, 900])
def test_a_point_that_can_outvote_a_mistake_stays_in(mistake):
    lines = [("distance", name, "Z") for name in SOUND] + RAYS
    result = run(lines, [260, 240, 0], add=[mistake, 0, 0, 0, 0, 0], snoop=True)
    np.testing.assert_allclose(result.points.loc["Z", ["e", "n"]].to_numpy(float), [260, 240], atol=0.005)
    assert result.summary["observations_left_out"] == 1


def test_a_mistake_is_found_beside_a_point_in_line():
    truth = SOUND | {"Y": [260, 240, 0], "Z": [200, 100.5, 0]}
    table = observe(truth, [*BRACED, *(("distance", name, "Y") for name in [*SOUND, *SOUND]), *IN_LINE])
    table.loc[len(BRACED), "value"] += 0.3
    table.loc[table["to"] == "Z", "value"] = 99.99
    result = adjust.Network(table, point_table(truth, fix=FIXED), **SI).adjust(snoop=True)
    assert list(result.points.index) == [*SOUND, "Y"]
    assert list(np.flatnonzero(~result.observations["used"])) == [len(BRACED), len(table) - 2, len(table) - 1]


def test_an_eccentric_point_may_start_on_its_centre():
    lines = [("distance", "A", "Z"), ("angle", "A", "Z", {"back": "C"})]
    result = run(lines, [100.3, 100.4, 0], start=CONTROL["A"])
    np.testing.assert_allclose(result.points.loc["Z", ["e", "n"]].to_numpy(float), [100.3, 100.4], atol=1e-6)


def test_a_side_shot_with_the_only_azimuth_does_not_cost_a_free_network():
    result = run([("azimuth", "A", "Z"), ("distance", "B", "Z")], [400, 300, 0], fix={})
    pd.testing.assert_frame_equal(coordinates(result), coordinates(run(fix={})), atol=1e-7, rtol=0)


@pytest.mark.parametrize("seed", [*range(20), 21, 36, 37, 47, 73, 90, 115, 2014, 2056, 3030, 3039])
def test_degenerate_networks(seed):
    degenerate.check(seed)
