"""Failures explain themselves, and the rest of the network is solved."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import adjust
from tests.textbook import SI, coordinates, observe, point_table

CORE = {"A": [0.0, 0], "B": [500.0, 30], "C": [520.0, 480], "D": [-20.0, 450], "E": [240.0, 200]}
OUTER = {"X": [900.0, 30], "Y": [1000.0, 400], "Z": [1300.0, 100], "W": [1250.0, 520]}
TRUTH = CORE | OUTER
BRACED = [("distance", *pair) for pair in combinations(CORE, 2)]
PIECE = [("distance", *pair) for pair in combinations(OUTER, 2)]
FIXED = {"A": "en", "B": "en", "D": "en"}


def run(more, given=TRUTH, fix=FIXED, **options):
    table = observe(TRUTH, BRACED + more, np.random.default_rng(0))
    named = set(table["from"]) | set(table["to"])
    points = point_table({name: at for name, at in given.items() if name in named}, fix=pd.Series(fix, dtype=object))
    return adjust.Network(table, points, **SI).adjust(**options)


def assert_rest_is_solved(result, left_out, fix=FIXED):
    pd.testing.assert_frame_equal(coordinates(result), coordinates(run([], fix=fix)), atol=1e-8, rtol=0)
    summary, data = result.summary, result.dataset
    assert summary["observations"] == len(BRACED) == int(data.used.sum())
    assert summary["observations_read"] == summary["observations"] + summary["observations_left_out"] == len(data.used)
    assert all(data.reason[~data.used] != "")
    assert all(name in result.warnings[0] for name in left_out)


@pytest.mark.parametrize("fix", [FIXED, {}], ids=["fixed", "free"])
@pytest.mark.parametrize("given", [TRUTH, CORE], ids=["given", "bare"])
@pytest.mark.parametrize(
    ("more", "left_out", "words"),
    [
        ([("distance", "B", "X")], "X", "direction from B"),
        ([("angle", "B", "X", {"back": "A"})], "X", "A distance"),
        (PIECE, "XYZW", "no observation connects"),
        ([*PIECE, *(("distance", "B", name) for name in "XYZ")], "XYZW", "B"),
        ([*PIECE, ("distance", "B", "X"), ("distance", "C", "Y")], "XYZW", "left out"),
    ],
    ids=["one distance", "one ray", "island", "hinge", "linkage"],
)
def test_an_undetermined_part_is_named(backend, more, left_out, words, given, fix):
    result = run(more, given, fix, backend=backend)
    assert_rest_is_solved(result, left_out, fix)
    assert words in result.warnings[0]
    with pytest.raises(adjust.InputError, match="was left out"):
        result.between("A", "X")


def test_the_loose_direction_is_given():
    assert "azimuth 0°" in run([("distance", "B", "X")]).warnings[0]


@pytest.mark.parametrize(
    ("more", "names"),
    [
        ([("distance", "B", "X"), ("distance", "C", "X")], "X"),
        ([*PIECE, *(("distance", hinge, name) for hinge in "BC" for name in "XYZ")], "XYZW"),
    ],
)
def test_a_flip_is_never_settled_quietly(more, names):
    result = run(more, CORE)
    assert_rest_is_solved(result, names)
    assert "could flip about B, C" in result.warnings[0]
    assert "rough coordinate" in result.warnings[0]
    settled = coordinates(run(more, CORE | {"X": [850.0, 80]}))
    np.testing.assert_allclose(settled.loc[list(names), ["e", "n"]], [TRUTH[name] for name in names], atol=0.03)


def test_a_levelling_line_with_no_tie_is_named():
    table = observe(
        {"A": [0, 0, 0], "B": [0, 0, 1], "C": [0, 0, 3], "D": [0, 0, 4]},
        [("level", "A", "B")] * 2 + [("level", "C", "D")],
    )
    result = adjust.Network(table, pd.DataFrame({"id": ["A"], "h": 0.0, "fix": "h"}), **SI).adjust()
    assert list(result.dataset.point) == ["A", "B"]
    assert "C, D: left out in height" in result.warnings[0]


def test_nothing_determined_names_the_points():
    table = observe(TRUTH, [("distance", "A", "X"), ("distance", "B", "Y")])
    with pytest.raises(adjust.SolveError, match="do not determine") as caught:
        adjust.Network(table, point_table(TRUTH, fix=FIXED), **SI).adjust()
    assert set(caught.value.points) == {"X", "Y"}


def test_a_scale_that_cannot_be_estimated_is_named():
    network = adjust.Network(
        observe(TRUTH, BRACED), point_table(CORE), instruments={"EDM": {"estimate": ["scale"]}}, **SI
    )
    with pytest.raises(adjust.SolveError, match=r"EDM\.scale_error cannot be estimated"):
        network.adjust()


def test_a_lone_point_that_does_not_settle_is_named():
    """Two circles that do not meet have no solution to settle on, and here there is nothing else to solve."""
    table = observe(TRUTH, [("distance", "B", "X"), ("distance", "C", "X")]).assign(value=[100.0, 130.0])
    with pytest.raises(adjust.SolveError, match="Point X: left out, as its readings do not meet") as caught:
        adjust.Network(table, point_table(TRUTH, fix=FIXED | {"C": "en"}), **SI).adjust()
    assert caught.value.points[0] == "X"


def test_a_wrong_approximate_position_does_not_give_a_wrong_answer():
    expected = coordinates(run([], fix={"A": "en", "B": "en", "E": "en"}))
    for wrong in ([520.0, -480], [-3000.0, 9000], [0.0, 0]):
        result = run([], CORE | {"C": wrong}, fix={"A": "en", "B": "en", "E": "en"})
        pd.testing.assert_frame_equal(coordinates(result), expected, atol=1e-7, rtol=0)
    assert result.warnings[0].startswith("Point C: the approximate coordinates contradict")


def test_zeros_for_unknown_coordinates_are_replaced():
    result = run([], CORE | {"C": [0.0, 0], "E": [0.0, 0]})
    pd.testing.assert_frame_equal(coordinates(result), coordinates(run([])), atol=1e-7, rtol=0)
    assert result.warnings[0].startswith("Points C, E: the approximate coordinates contradict")


def test_a_blunder_is_not_blamed_on_the_coordinates():
    table = observe(TRUTH, BRACED)
    table.loc[5, "value"] += 100
    result = adjust.Network(table, point_table(CORE, fix=FIXED), **SI).adjust()
    assert (result.summary["global_test"], result.warnings) == ("too large", [])
    assert np.nanargmax(np.abs(result.dataset.w)) == 5


@pytest.mark.parametrize(
    ("columns", "defect", "words"),
    [
        ({"fix": {"A": "en", "B": "n"}}, 0, "Held by 2 fixed points (A, B)"),
        ({"fix": {"A": "en"}}, 1, "Left open: rotation"),
        ({"datum": {"A": "en", "C": "en"}}, 3, "2 points marked as datum (A, C)"),
        ({}, 3, "all given coordinates"),
    ],
)
def test_the_datum_is_detected_and_described(columns, defect, words):
    start = {name: np.add(at, np.random.default_rng(k).normal(0, 0.05, 2)) for k, (name, at) in enumerate(CORE.items())}
    result = adjust.Network(observe(TRUTH, BRACED), point_table(start, **columns), **SI).adjust()
    assert result.summary["defect"] == defect
    assert words in result.summary["datum"]
    if defect == 3:
        chosen = list(columns.get("datum", CORE))
        at = coordinates(result).loc[chosen, ["e", "n"]].to_numpy()
        change = at - [start[name] for name in chosen]
        np.testing.assert_allclose(change.sum(axis=0), 0, atol=1e-9)
        assert np.sum(at[:, 0] * change[:, 1] - at[:, 1] * change[:, 0]) == pytest.approx(0, abs=1e-6)


def test_no_redundancy_stays_a_priori():
    table = observe(TRUTH, [("distance", "A", "E"), ("distance", "B", "E")])
    result = adjust.Network(table, point_table(CORE, fix=FIXED), **SI).adjust(variance="aposteriori")
    assert (result.summary["variance"], result.summary["variance_factor"]) == ("apriori", None)
    assert result.dataset.sigma_e.sel(point="E") > 5e-4
    assert any("no redundancy" in warning for warning in result.warnings)
