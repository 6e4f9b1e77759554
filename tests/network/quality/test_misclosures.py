"""Misclosures against sums of the raw readings, and their sigmas against formulas and simulated surveys."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.network.quality import loops
from adjust.network.quality import misclosures as module
from adjust.network.quality.adjustment import adjust_model
from adjust.network.results.variables import FINDINGS
from adjust.outcome import Record
from adjust.report.misclosures import misclosure_section
from adjust.report.parts import Extent
from adjust.report.text import section_lines
from adjust.report.user_units import Display
from tests.textbook import SI, observe, point_table

SQUARE = {"A": [0, 0, 10], "B": [300, 20, 40], "C": [280, 310, 160], "D": [-20, 290, 15]}


def table_of(readings, points=None, estimator="gls", variance="apriori", **settings):
    network = adjust.Network(readings, points, **(SI | settings))
    return module.misclosures(adjust_model(network._model, estimator, variance, None))


def short(*arguments, **keywords):
    return table_of(*arguments, **keywords).rename(columns=lambda name: name.removeprefix("misclosure_"))


def levelled(pairs, random, fixed):
    truth = {name: [0, 0, random.uniform(0, 50)] for name in dict.fromkeys(np.ravel(pairs).tolist())}
    readings = observe(truth, [("level", *pair) for pair in pairs], random)
    return readings, pd.DataFrame({"id": fixed, "h": [truth[name][2] for name in fixed], "fix": "h"})


def grid(size):
    cells = [(i, j) for i in range(size) for j in range(size)]
    return [(f"{i}.{j}", f"{k}.{m}") for i, j in cells for k, m in ((i + 1, j), (i, j + 1)) if max(k, m) < size]


@pytest.mark.parametrize("depth", [64, 2])
@pytest.mark.parametrize("seed", range(8))
def test_routes_are_independent_complete_and_sum_the_readings(seed, depth, monkeypatch):
    monkeypatch.setattr(loops, "_DEPTH", depth)
    monkeypatch.setattr(module, "_NAMED", 99)
    random = np.random.default_rng(seed)
    pairs = {(int(random.integers(k)), k) for k in range(1, 25)}
    pairs |= {tuple(sorted(random.choice(25, 2, replace=False).tolist())) for _ in range(2 * seed)}
    pairs = [(f"P{a}", f"P{b}") for a, b in sorted(pairs)] + list(pairwise("WXYZW"))
    readings, points = levelled(pairs, random, ["P3", "P11", "P20", "X"])
    table, known = short(readings, points), points.set_index("id")["h"]
    rows = np.zeros((len(table), len(pairs)))
    for row, found in zip(rows, table.itertuples(), strict=True):
        route = found.points.split("–")
        for a, b in pairwise(route):
            row[pairs.index((a, b) if (a, b) in pairs else (b, a))] += 1 if (a, b) in pairs else -1
        assert (route[0] == route[-1]) == (found.kind == "level loop")
        rise = 0 if route[0] == route[-1] else known[route[-1]] - known[route[0]]
        assert found.value == pytest.approx(row @ readings["value"] - rise, abs=1e-10)
        assert found.sigma == pytest.approx(1e-3 * (len(route) - 1) ** 0.5)
    assert np.linalg.matrix_rank(rows) == len(table) == len(pairs) - 25


def test_a_grid_gives_its_squares_and_a_blunder_its_two():
    readings, points = levelled(grid(8), np.random.default_rng(1), ["0.0"])
    readings.loc[(readings["from"] == "3.3") & (readings["to"] == "3.4"), "value"] += 0.02
    table = short(readings, points)
    assert len(table) == 49
    np.testing.assert_allclose(table["sigma"], 2e-3)
    assert [{"3.3", "3.4"} < set(route.split("–")) for route in table["points"][table["suspect"]]] == [True] * 2


def test_the_limit_keeps_the_blunder_and_is_stated():
    readings, points = levelled(grid(48), np.random.default_rng(1), ["0.0"])
    readings.loc[4000, "value"] += 0.03
    table = table_of(readings, points)
    assert (len(table), table["misclosure_suspect"].sum()) == (2000, 2)
    assert "At most 2,000 loops" in misclosure_section(table, Display(Record()), Extent.TERMINAL).remarks[-1]


def test_sections_long_lines_and_weighted_benchmarks():
    pairs = [*pairwise(f"P{k}" for k in range(41)), ("P1", "P0"), ("P5", "P6")]
    readings, points = levelled(pairs, np.random.default_rng(2), ["P0", "P40"])
    table = short(readings, points.assign(fix=["h", None], sigma_h=[None, 4e-3]))
    value = readings["value"].to_numpy()
    line = value[:40].sum() - (value[0] + value[40]) / 2 - (value[5] - value[41]) / 2 - np.diff(points["h"])[0]
    np.testing.assert_allclose(table["value"], [value[0] + value[40], value[5] - value[41], line], atol=1e-10)
    np.testing.assert_allclose(table["sigma"], 1e-3 * np.sqrt([2, 2, 39 + 16]))
    assert table["points"][2].startswith("P0…P4…") and table["points"][2].endswith("…P40")


def reciprocal(back):
    lines = [("distance", a, b, {"instrument": "one"}) for a in "ABCD" for b in "ABCD" if a < b]
    return [*lines, *(("distance", b, a, {"instrument": back}) for _, a, b, _ in lines)]


@pytest.mark.parametrize(("back", "shared"), [("one", 0), ("two", 4 + 9)])
def test_the_additive_error_cancels_within_one_instrument(back, shared):
    readings = observe(SQUARE, [*reciprocal(back), reciprocal(back)[0]], np.random.default_rng(3))
    instruments = {"one": {"additive_sigma": "2 mm"}, "two": {"additive_sigma": "3 mm"}}
    table, value = short(readings, point_table(SQUARE), instruments=instruments), readings["value"]
    assert table["value"][0] == pytest.approx((value[0] + value[12]) / 2 - value[6], abs=1e-10)
    np.testing.assert_allclose(table["sigma"], 1e-3 * np.sqrt(np.array([1.5, 2, 2, 2, 2, 2]) + shared))


@pytest.mark.parametrize("estimator", ["gls", "weighted"])
def test_an_estimated_error_takes_its_share(estimator):
    readings = observe(SQUARE, reciprocal("two"))
    instruments = {"one": {"estimate": ["additive"]}, "two": {"additive_sigma": "3 mm"}}

    def run(errors):
        moved = readings.assign(value=readings["value"] + errors)
        return short(moved, point_table(SQUARE), estimator, instruments=instruments)

    effects = [run(errors)["value"] for errors in (*1e-3 * np.eye(12), np.repeat([0, 3e-3], 6))]
    np.testing.assert_allclose(run(0)["sigma"], np.linalg.norm(effects, axis=0), rtol=1e-3)


def test_slopes_allow_for_heights():
    lines = [("slope", "A", "C", {"hi": 1.5, "ht": 0.1}), ("slope", "C", "A", {"hi": 1.7, "ht": 1.3})]
    readings = observe(SQUARE, [*lines, ("level", "A", "B"), ("level", "B", "C")])
    readings.loc[0, "value"] += 0.004
    table = short(readings, point_table(SQUARE, fix={"A": "enh", "B": "en", "C": "en"}))
    assert abs(readings["value"][0] - readings["value"][1]) > 0.1
    assert table["value"].tolist() == pytest.approx([0.004], abs=2e-5)


def test_a_constant_collimation_or_index_error_is_no_blunder():
    random, rows = np.random.default_rng(4), []
    for a, b in ((a, b) for a in "ABCD" for b in "ABCD" if a != b):
        direction, zenith, slope = observe(SQUARE, [(kind, a, b) for kind in ("direction", "zenith", "slope")])["value"]
        for face in (1, -1):
            noise = random.normal(0, 5e-6, 2) + face * np.array([4e-4 / np.sin(zenith), -1e-4])
            turned = (direction + noise[0] + np.pi * (face < 0), face * (zenith + noise[1]))
            rows.append([a, b, *np.mod(turned, 2 * np.pi), slope])
    readings = pd.DataFrame(rows, columns=["from", "to", "direction", "zenith", "slope"])
    readings.loc[4, "direction"] += 1e-3
    instruments = {"TS": {"direction_sigma": "0.005 mrad", "distance_sigma": "1 mm", "centring_sigma": "1 mm"}}
    table = table_of(readings, point_table(SQUARE), instruments=instruments)
    assert list(table) == list(FINDINGS["misclosure"])
    faces = table[table["misclosure_kind"].isin(module.FACE_KINDS)]
    np.testing.assert_allclose(faces["misclosure_sigma"], np.full(24, 5e-6 * 2**0.5))
    assert faces["misclosure_points"][faces["misclosure_suspect"]].tolist() == ["A–D"]
    text = "\n".join(section_lines(misclosure_section(table, Display(Record()), Extent.TERMINAL)))
    assert "5 of 30 (1 suspect)" in text and "collimation error of 82." in text and "index error of -20." in text


def test_the_level_holds_over_all_misclosures():
    readings, points = levelled(grid(4), np.random.default_rng(5), ["0.0"])
    table = short(readings, points)
    # Nine loops: each is tested at 1 − 0.95^(1/9), which is |w| > 2.766.
    corner = next(row for row in table.itertuples() if "0.0" in row.points)
    sign = 1 if "0.0–1.0" in corner.points else -1
    for w, expected in ((2.75, False), (2.78, True)):
        moved = readings.copy()
        moved.loc[0, "value"] += sign * (w * 2e-3 - corner.value)
        assert short(moved, points)["suspect"][corner.Index] == expected


def test_none_gives_an_empty_table_and_no_section():
    table = table_of(observe(SQUARE, reciprocal("one")[:6]).drop(columns="instrument"), point_table(SQUARE))
    assert list(table) == list(FINDINGS["misclosure"]) and not len(table)
    assert not misclosure_section(table, Display(Record()), Extent.WHOLE)
