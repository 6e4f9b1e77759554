"""Polar shots as field books have them: faces, blanks and incomplete control."""

import numpy as np
import pandas as pd
import pytest

import adjust
from tests.textbook import SI, coordinates, observe, point_table

TRUTH = {"A": [1000.0, 1000, 100], "B": [1400.0, 1050, 110], "P": [1150.0, 1150, 104], "Q": [1280.0, 1210, 99]}
KINDS = ("direction", "slope", "zenith")


def shots(station, *targets, **columns):
    return observe(TRUTH, [(kind, station, target, columns) for target in targets for kind in KINDS])


def in_face_two(table):
    value, kind = table["value"], table["kind"]
    return table.assign(
        value=np.select([kind == "direction", kind == "zenith"], [value + np.pi, -value], value)
        % np.where(kind == "slope", np.inf, 2 * np.pi)
    )


def run(*tables, fix=None, **settings):
    fix = fix or {"A": "enh", "B": "enh"}
    given = {name: np.where([axis in axes for axis in "enh"], TRUTH[name], np.nan) for name, axes in fix.items()}
    return adjust.Network(pd.concat(tables), point_table(given, fix=fix), **SI, **settings).adjust()


def assert_true(result, point, axes="enh"):
    np.testing.assert_allclose(coordinates(result).loc[point, list(axes)], TRUTH[point][: len(axes)], atol=1e-6)


def test_face_two_may_come_first():
    result = run(shots("A", "B"), in_face_two(shots("A", "B", "P")), shots("A", "P"))
    assert_true(result, "P")
    assert not result.warnings


def test_an_unused_row_does_not_decide_the_face():
    assert_true(run(shots("A", "B"), in_face_two(shots("A", "P"))[:1].assign(use="no"), shots("A", "P")), "P")


def test_a_face_that_nothing_tells_is_warned_of_or_stated():
    back, fore = shots("A", "B")[:2], shots("A", "P")
    tables = [back, in_face_two(back), in_face_two(fore)[:1], fore]
    assert "column `face`" in run(*tables).warnings[0]
    stated = run(*(table.assign(face=face) for table, face in zip(tables, ["I", "II", "2", "1"], strict=True)))
    assert_true(stated, "P")
    assert not stated.warnings
    # The only direction to P could belong to either zenith.
    assert "column `face`" in run(back, fore[1:], in_face_two(fore)).warnings[0]


def test_hi_may_be_given_once():
    table = shots("A", "B", "P", hi=1.55, ht=2.0)
    table.loc[1:, "hi"] = np.nan
    assert_true(run(table), "P")
    table.loc[1, "hi"] = 1.6
    with pytest.raises(adjust.InputError, match="hi is blank"):
        run(table)


def test_a_blank_target_height_is_warned_of():
    assert "taken as 0" in run(shots("A", "B", ht=2.0), shots("A", "P")).warnings[0]


def test_two_instruments_share_a_set_up():
    table = shots("A", "B", "P", "Q")
    table["instrument"] = np.where(table["kind"] == "slope", "EDM", "theodolite")
    assert_true(run(table, instruments={"EDM": {}, "theodolite": {}}), "Q")


def test_a_backsight_with_no_height_still_orients():
    result = run(shots("A", "B")[:2], shots("A", "P"), fix={"A": "enh", "B": "en"})
    assert_true(result, "P")
    assert "B: left out in height" in result.warnings[0]


@pytest.mark.parametrize("control", ["enh", "en"])
def test_a_station_with_no_height_still_gives_plan_positions(control):
    tables = shots("A", "B")[:1], shots("A", "P"), shots("B", "A")[:1], shots("B", "Q")
    result = run(*tables, fix={"A": control, "B": "en"})
    assert_true(result, "P", control)
    assert_true(result, "Q", "en")
    assert coordinates(result).loc[["B", "Q"], ["h", "sigma_h"]].isna().all(axis=None)
    assert "Q.h" not in result.dataset.row
    assert "no height is given" in result.warnings[0]


def test_an_arbitrary_rotation_is_warned_of():
    result = run(shots("A", "P", "Q"))
    assert any("arbitrary in: rotation" in warning and "fixed B" in warning for warning in result.warnings)


def test_a_plumb_sight_is_left_out_with_advice():
    plumb = pd.DataFrame({"kind": ["zenith"], "from": "P", "to": "Q", "value": 0.0, "sigma": 5e-6})
    result = run(shots("A", "B", "P", "Q"), plumb)
    assert_true(result, "Q")
    assert "as a vector" in result.warnings[0]


def test_one_good_shot_is_solved_among_many_loose_ones():
    rays = pd.DataFrame({"kind": "direction", "from": "A", "to": list("XYZ"), "value": [1.0, 2, 3], "sigma": 5e-6})
    assert_true(run(shots("A", "B")[:1], shots("A", "P"), rays), "P")


def test_a_weighted_point_that_nothing_reaches_is_not_the_control():
    plan = {name: at[:2] for name, at in TRUTH.items()}
    table = observe(plan, [("distance", *pair) for pair in ("AB", "BP", "PA")])
    result = adjust.Network(table, point_table(plan, sigma_e={"Q": 0.01}, sigma_n={"Q": 0.01}), **SI).adjust()
    assert (list(result.dataset.point), result.summary["defect"]) == (["A", "B", "P"], 3)
