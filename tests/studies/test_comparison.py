"""Two epochs, against dense formulas and simulated movements."""

import json
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, stats
from scipy.spatial.transform import Rotation

import adjust
from adjust.cli import main
from adjust.outcome import data_of
from adjust.studies.movement import difference
from tests.studies.comparison_rates import rates
from tests.textbook import SI, adjust_densely, observe, point_table

_random = np.random.default_rng(5)
SPACE = {
    f"P{k}": np.array([200.0 * (k % 4), 250.0 * (k // 4), 0]) + _random.uniform(-60, 60, 3) * [1, 1, 3]
    for k in range(10)
}
PLAN = {name: position[:2] for name, position in SPACE.items()}
NAMES = list(PLAN)
FIX = {"P0": "en", "P3": "en"}


def epoch(seed, moves=None, *, kinds=("distance",), truth=PLAN, start=None, roles=None, noise=1.0, **settings):
    """All lines among the points, of 1 mm or 5 µrad. Their errors are `noise` times as large as that."""
    now = {name: position + (moves or {}).get(name, 0) for name, position in truth.items()}
    lines = [
        (kind, *pair) for kind in kinds for pair in (permutations if kind == "direction" else combinations)(now, 2)
    ]
    table = observe(now, lines)
    table["value"] += noise * np.random.default_rng(seed).normal(0, table["sigma"])
    points = point_table(start or truth, **(roles or {}))
    return adjust.Network(table, points, **(SI | settings)).adjust()


def displacements(comparison, axes="en"):
    return np.column_stack([comparison.dataset[f"d{axis}"] for axis in axes])


def edm(serial):
    return {"EDM": {"serial": serial, "scale_sigma": "5 ppm", "additive_sigma": "2 mm"}}


@pytest.mark.parametrize("dense", [True, False], ids=["small", "large"])
@pytest.mark.parametrize(
    ("serial", "fixed", "estimator"), [("1", False, "gls"), ("2", False, "gls"), ("1", True, "weighted")]
)
def test_the_dense_formulas(monkeypatch, serial, fixed, estimator, dense):
    if not dense:
        monkeypatch.setattr(difference, "DENSE", 0)
    truth, random = dict(list(PLAN.items())[:6]), np.random.default_rng(1)
    lines = [("distance", *pair) for pair in combinations(truth, 2)]
    tables = [observe(truth, lines, random), observe(truth | {"P5": truth["P5"] + 0.02}, lines[1:], random)]
    every = [f"{name}.{axis}" for name in truth for axis in "en"]
    free = np.array([not (fixed and name[:2] in FIX) for name in every])

    def sources(lengths):
        return np.column_stack([np.full(len(lengths), 2e-3), 5e-6 * lengths])

    def errors(lengths, _):
        return 1e-6 * np.eye(len(lengths)) + sources(lengths) @ sources(lengths).T

    fits = [
        adjust_densely(table, truth, np.array(every)[free], errors, weights=np.eye(len(table)) if fixed else None)
        for table in tables
    ]
    cross = sources(tables[0]["value"]) @ sources(tables[1]["value"]).T * (serial == "1")
    cross = fits[0].gain @ cross @ fits[1].gain.T
    d, matrix = np.zeros(12), np.zeros((12, 12))
    d[free] = fits[1].values - fits[0].values
    matrix[np.ix_(free, free)] = fits[0].covariance + fits[1].covariance - cross - cross.T
    motions = np.vstack([[[1, 0, n], [0, 1, -e]] for e, n in truth.values()])[:, : 0 if fixed else 3]

    def squares(points):
        rows = np.repeat(np.isin(np.arange(6), points), 2) & free
        shape = np.eye(rows.sum()) if fixed else linalg.null_space(motions[rows].T)
        return d[rows] @ shape @ np.linalg.solve(shape.T @ matrix[np.ix_(rows, rows)] @ shape, shape.T @ d[rows])

    onto = np.eye(12) - motions @ np.linalg.pinv(motions * (np.arange(12) < 10)[:, None])
    values, expected = (onto @ d).reshape(6, 2), onto @ matrix @ onto.T
    blocks = np.array([expected[k : k + 2, k : k + 2] for k in range(0, 12, 2)])

    points = point_table(truth, fix=FIX) if fixed else point_table(truth)
    results = [
        adjust.Network(table, points, instruments=edm(number), **SI).adjust(estimator=estimator)
        for table, number in zip(tables, ("1", serial), strict=True)
    ]
    found = adjust.compare(*results)
    data, tested = found.dataset, free[::2]
    assert found.moved == ["P5"]
    assert found.summary["shared_sources"] == ["EDM.additive", "EDM.scale"] * (serial == "1")
    np.testing.assert_allclose(displacements(found), values, atol=1e-6)
    np.testing.assert_allclose(data["sigma_de"] ** 2, blocks[:, 0, 0], rtol=1e-3)
    np.testing.assert_allclose(data["cov_en"], blocks[:, 0, 1], atol=1e-9)
    major = np.sqrt(np.linalg.eigvalsh(blocks)[:, 1] * stats.chi2.ppf(0.95, 2))
    np.testing.assert_allclose(data["confidence_major"], major, rtol=1e-3)
    plain = np.einsum("pi,pij,pj->p", values, np.linalg.pinv(blocks), values)
    np.testing.assert_allclose(data["statistic"], np.where(tested, plain, np.nan), rtol=2e-3, atol=2e-3)
    np.testing.assert_allclose(data["critical_value"][5], stats.chi2.ppf(0.95 ** (1 / (12 if dense else 6)), 2))
    if dense:
        changes = [abs(squares(list(set(range(5)) ^ {k})) - squares(range(5))) for k in range(6)]
        np.testing.assert_allclose(data["conditional_statistic"], np.where(tested, changes, np.nan), 2e-3, 2e-3)
        assert found.summary["congruence_statistic"] == pytest.approx(squares(range(5)), rel=2e-3)
        assert found.summary["congruence_dof"] == (6 if fixed else 7)


@pytest.mark.slow
def test_five_millimetres_are_found_and_the_level_holds():
    found, false = rates(20, 5e-3)
    assert found >= 0.9
    # More than 4 of 20 has a chance of 0.3 % at a level of 5 %.
    assert false <= 4 / 20


@pytest.mark.parametrize(
    ("kinds", "turn", "scale", "defect"),
    [
        (("distance",), [0, 0, np.pi], 1, 3),
        (("direction",), [0, 0, 2.0], 30, 4),
        (("slope",), [0.4, -0.3, 2.0], 1, 6),
        (("slope", "zenith", "direction"), [0, 0, -1.0], 1, 4),
        (("zenith", "direction"), [0, 0, 3.0], 0.1, 5),
        (("level",), [0, 0, 0], 1, 1),
    ],
)
def test_the_datum_of_the_second_epoch_does_not_matter(kinds, turn, scale, defect):
    axes = "h" if kinds == ("level",) else "en" if kinds in (("distance",), ("direction",)) else "enh"
    move = np.array([0.03, -0.02, 0.04])
    start = {name: scale * Rotation.from_rotvec(turn).apply(at) + [5e5, 4e6, 300] for name, at in SPACE.items()}
    common = {"kinds": kinds, "truth": SPACE, "noise": 0.01}
    first = epoch(0, **common)
    plain = adjust.compare(first, epoch(1, {"P5": move}, **common))
    marked = {"datum": dict.fromkeys(["P1", "P5", "P7", "P8"], "enh")}
    found = adjust.compare(first, epoch(1, {"P5": move}, start=start, roles=marked, **common))
    assert (found.moved, found.summary["defect"]) == (["P5"], defect)
    expected = np.outer(np.array(NAMES) == "P5", [move["enh".index(axis)] for axis in axes])
    np.testing.assert_allclose(displacements(found, axes), expected, atol=1e-4)
    for name in (*(f"sigma_d{axis}" for axis in axes), "statistic", "conditional_statistic"):
        np.testing.assert_allclose(found.dataset[name], plain.dataset[name], rtol=5e-3, atol=1e-7)


def test_a_gross_movement_does_not_bend_the_datum():
    found = adjust.compare(epoch(0, noise=0.01), epoch(1, {"P3": [0, 40.0]}, noise=0.01))
    np.testing.assert_allclose(displacements(found), np.outer(np.array(NAMES) == "P3", [0, 40]), atol=1e-4)


@pytest.mark.parametrize(
    ("ours", "theirs", "shift", "defect"),
    [(FIX, FIX, 0, 0), ({"P0": "en"}, {"P0": "en"}, 0, 1), (FIX, FIX, 0.1, 3), (FIX, {}, 7, 3), ({}, FIX, 7, 3)],
)
def test_control_that_is_the_same_or_differs(ours, theirs, shift, defect):
    start = {name: position + shift for name, position in PLAN.items()}
    first = epoch(0, roles=ours and {"fix": ours}, noise=0.01)
    found = adjust.compare(
        first, epoch(1, {"P6": [0.02, 0]}, start=start, roles=theirs and {"fix": theirs}, noise=0.01)
    )
    assert (found.moved, found.summary["defect"]) == (["P6"], defect)
    np.testing.assert_allclose(displacements(found), np.outer(np.array(NAMES) == "P6", [0.02, 0]), atol=1e-4)
    assert any("different control" in warning for warning in found.warnings) == (defect == 3)


@pytest.mark.parametrize("source", ["weighted", "upstream"])
def test_the_error_of_common_control_cancels(source):
    def level(value):
        table = pd.DataFrame({"from": "A", "to": "B", "level": [value, value + 1e-4], "sigma": "1 mm"})
        if source == "weighted":
            return adjust.Network(table, pd.DataFrame({"id": ["A"], "h": [5.0], "sigma_h": ["50 mm"]})).adjust()
        line = pd.DataFrame({"from": ["O"], "to": ["A"], "level": [5.0], "sigma": "50 mm"})
        control = adjust.Network(line, pd.DataFrame({"id": ["O"], "h": [0.0], "fix": ["h"]})).adjust()
        return adjust.Network(table, control=control).adjust()

    found = adjust.compare(level(1.0), level(1.005))
    assert found.moved == ["B"]
    np.testing.assert_allclose(found.dataset["sigma_dh"].sel(point=["A", "B"]), [0, 1e-3], atol=1e-7)


def test_a_scale_error_that_does_not_cancel_is_no_movement_and_hides_none():
    stretch = {name: 8e-6 * position for name, position in PLAN.items()}
    stretch["P3"] = stretch["P3"] + 0.007 * np.array([0.94, -0.34])
    first, second = epoch(0, instruments=edm("1"), noise=0.3), epoch(1, stretch, instruments=edm("2"), noise=0.3)
    assert adjust.compare(first, second).moved == ["P3"]


def test_blocks_majorities_and_named_points():
    first = epoch(0)
    block = ["P2", "P3", "P6", "P7"]
    found = adjust.compare(first, epoch(1, dict.fromkeys(block, np.array([0.01, 0.01]))))
    assert (found.moved, found.summary["stability"]) == (block, "found")
    assert "as a block" in found.warnings[0]

    half = epoch(1, dict.fromkeys([*block, "P1"], np.array([0.02, 0.02])))
    assert adjust.compare(first, half).summary["stability"] == "ambiguous"

    most = epoch(1, dict.fromkeys([*block, "P1", "P5", "P9"], np.array([0.02, 0.02])))
    named = adjust.compare(first, most, stable=["P0", "P4", "P8", "P3"])
    assert set(NAMES) - set(named.moved) == {"P0", "P4", "P8"}
    assert "rejected by the tests: P3" in named.warnings[0]

    swollen = adjust.compare(first, epoch(1, {name: 1e-3 * position for name, position in PLAN.items()}))
    assert (swollen.summary["stability"], swollen.summary["stable"]) == ("none", 0)


def test_two_explanations_that_fit_alike_are_admitted():
    common = {"kinds": ("level",), "truth": dict(list(SPACE.items())[:3]), "noise": 0.01}
    found = adjust.compare(epoch(0, **common), epoch(1, {"P1": 0.0028, "P2": 0.0056}, **common))
    assert found.summary["stability"] == "ambiguous"
    assert "P0" in found.warnings[0]
    assert "P2" in found.warnings[0]


def test_named_points_that_are_fixed_to_other_values_are_not_stable():
    moved = PLAN | {"P3": PLAN["P3"] + [0.05, 0]}
    first, second = (epoch(k, truth=at, roles={"fix": FIX}) for k, at in enumerate((PLAN, moved)))
    assert adjust.compare(first, second).moved == ["P3"]
    assert adjust.compare(first, second, stable=FIX).summary["stability"] == "none"


def test_one_benchmark_is_a_datum_that_nothing_tests():
    first, second = (epoch(k, {"P2": 0.02 * k}, kinds=("level",), truth=SPACE) for k in (0, 1))
    found = adjust.compare(first, second, stable="P0")
    assert (found.moved, found.summary["stability"]) == (["P2"], "untested")
    # A difference in a complete network of n points has the variance 2σ²/n, in each epoch.
    np.testing.assert_allclose(found.dataset["sigma_dh"][1:], 1e-3 * np.sqrt(4 / 10))


def test_a_posteriori_epochs_are_tested_by_f_and_lone_points_are_listed():
    fewer = dict(list(PLAN.items())[:8]) | {"new": np.array([300.0, -200])}
    found = adjust.compare(*(epoch(k, truth=at, noise=4, variance="aposteriori") for k, at in enumerate((PLAN, fewer))))
    assert not found.moved
    np.testing.assert_allclose(found.dataset["critical_value"], 2 * stats.f.ppf(0.95 ** (1 / 16), 2, 36 - 15))
    assert found.dataset["only_in"].to_series().to_dict() == {"P8": "first", "P9": "first", "new": "second"}


def test_too_few_degrees_of_freedom_to_find_a_movement_are_admitted():
    def warnings(count):
        truth = dict(list(PLAN.items())[2 : 2 + count])
        return " ".join(adjust.compare(*(epoch(k, truth=truth, variance="aposteriori") for k in (0, 1))).warnings)

    level = 0.95 ** (1 / 8)
    ratio = np.sqrt(2 * stats.f.ppf(level, 2, 1) / stats.chi2.ppf(level, 2))
    assert f"1 degree of freedom, so a movement must be {ratio:.0f} times as large" in warnings(4)
    assert "times as large" not in warnings(8)


def test_a_suspect_control_point_alone_is_warned_of():
    first, second = (epoch(k, noise=0.5, roles={"fix": FIX}) for k in (0, 1))
    assert not adjust.compare(first, second).warnings
    data_of(second).record.summary["suspect_groups"] = 1
    assert "the second epoch fail their tests" in adjust.compare(first, second).warnings[0]


def test_what_cannot_be_compared_is_refused():
    first, second = epoch(0), epoch(1)
    mirrored = {name: position[::-1] for name, position in PLAN.items()}
    for other, options, message in (
        (first, {}, "same readings"),
        (epoch(0, roles={"fix": FIX}), {}, "same readings"),
        (epoch(1, control=first), {}, "as its control"),
        (epoch(1, reference_height=300, curvature=True), {}, "not on one surface"),
        (epoch(1, truth=mirrored), {}, "mirror image"),
        (epoch(1, kinds=("level",), truth=SPACE), {}, "in common"),
        (second, {"stable": ["P1", "P11"]}, "'P11' is unknown"),
        (second, {"stable": "P1"}, "do not settle the datum"),
        (second, {"stable": []}, "names no point"),
        (second, {"confidence": 95}, "such as 0.95"),
        (None, {}, "must be a Result"),
    ):
        with pytest.raises(adjust.InputError, match=message):
            adjust.compare(first, other, **options)


def test_the_dam_from_the_command_line(monkeypatch, capsys, tmp_path):
    folder = Path(__file__).parents[2] / "networks" / "monitoring"
    monkeypatch.chdir(tmp_path)
    for name in ("network", "later"):
        adjust.read(folder / f"{name}.toml").adjust().write(f"{name}.nc")
    assert main(["compare", "network.nc", "later.nc", "-o", "out.nc", "-o", "out.json"]) == 0
    assert "MOVED. 2 of 11 points moved" in capsys.readouterr().out
    points = json.loads(Path("out.json").read_text())["points"]
    for name, south in (("D3", 5e-3), ("D4", 6e-3)):
        assert points[name]["moved"]
        assert abs(points[name]["dn"] + south) < 3 * points[name]["sigma_dn"]
    with xr.open_dataset("out.nc") as data:
        assert data["dn"].sel(point="D3") == points["D3"]["dn"]
    assert main(["compare", "network.nc", "later.nc", "-o", "later.nc"]) == 2
