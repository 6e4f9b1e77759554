"""Plans against the dense textbook adjustment, closed formulas and exhaustive search."""

import json
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import adjust
from adjust.cli import main
from adjust.outcome import data_of
from tests.textbook import SI, adjust_densely, observe, point_table

NETWORKS = Path(__file__).parents[2] / "networks"
SITE = {"A": (0, 0), "B": (320, -40), "C": (480, 350), "D": (-70, 420), "E": (50, 900)}
HELD = {"A": "en", "B": "en"}
K, R, OWN, PPM, ANGLE, CENTRING = 1e-3, 3e-6, 1e-3, 2e-6, 5e-6, 7e-4
INSTRUMENT = {
    "additive_sigma": "1 mm",
    "scale_sigma": "3 ppm",
    "distance_sigma": "1 mm + 2 ppm",
    "direction_sigma": "0.005 mrad",
    "centring_sigma": "0.7 mm",
}
STATION = {"instruments": {"TS": INSTRUMENT}}
EVERY_LINE = [(kind, *ends) for ends in permutations(SITE, 2) for kind in ("direction", "distance")]


def lines(rows, **columns):
    return pd.DataFrame(list(rows), columns=["kind", "from", "to"]).assign(**columns)


def dense(rows, fixed):
    """The textbook adjustment with the full D(ΔX) of `INSTRUMENT`, one set-up at each station."""
    table = observe(SITE, rows)
    distance = (table["kind"] == "distance").to_numpy()
    line = np.array([np.subtract(SITE[to], SITE[station]) for _, station, to in rows], dtype=float)
    length = np.linalg.norm(line, axis=1)
    gradient = np.where(distance[:, None], line / length[:, None], line[:, ::-1] * [1, -1] / length[:, None] ** 2)
    same = table["from"].to_numpy()[:, None] == table["from"].to_numpy()
    errors = np.diag(np.where(distance, OWN + PPM * length, ANGLE) ** 2) + CENTRING**2 * same * (gradient @ gradient.T)
    errors += np.outer(distance, distance) * (K**2 + R**2 * np.outer(length, length))
    unknowns = [f"{point}.{axis}" for point in SITE if point not in fixed for axis in "en"]
    unknowns += [f"{station}.orientation" for station in table["from"][~distance].unique()]
    return adjust_densely(table, SITE, unknowns, lambda *_: errors)


def majors(found):
    count = sum(name.endswith(".e") for name in found.names)
    return np.sqrt([np.linalg.eigvalsh(found.covariance[k : k + 2, k : k + 2])[1] for k in range(0, 2 * count, 2)])


def rows_of(plan):
    return list(zip(*(plan.dataset[name].values for name in ("kind", "from", "to")), strict=True))


@pytest.mark.parametrize("fixed", [HELD, {}])
def test_prediction_equals_the_dense_adjustment(fixed):
    rows = EVERY_LINE[:24]
    data = adjust.plan(lines(rows), points=point_table(SITE, fix=fixed), **STATION).dataset
    expected = dense(rows, fixed)
    np.testing.assert_allclose(data["ellipse_major"][len(fixed) :], majors(expected), rtol=1e-5)
    np.testing.assert_allclose(data["redundancy"], expected.redundancy, atol=1e-5)
    assert not {"residual", "w", "observed", "reduced", "variance_factor"} & {*data.variables, *data.attrs}


@pytest.mark.parametrize(("fixed", "planned", "slack"), [(HELD, 0, 1.3), (HELD, 16, 1.15), ({}, 0, 1.5), ({}, 8, 1.3)])
def test_a_pick_reaches_the_target_and_needs_each_of_its_lines(fixed, planned, slack):
    target = slack * majors(dense(EVERY_LINE, fixed)).max()
    base, offered, points = EVERY_LINE[:planned], EVERY_LINE[planned:], point_table(SITE, fix=fixed)
    plan = adjust.plan(lines(base), points=points, target=f"{target} m", candidates=lines(offered), **STATION)
    rows = rows_of(plan)
    assert plan.summary["outcome"] == "reached"
    assert 0 < plan.summary["picked"] == len(rows) - planned < len(offered)
    assert majors(dense(rows, fixed)).max() == pytest.approx(plan.summary["weakest_sigma"], rel=1e-5)
    assert plan.summary["weakest_sigma"] <= target
    for row in rows[planned:]:
        try:
            fewer = adjust.plan(lines(other for other in rows if other != row), points=points, **STATION).summary
        except adjust.SolveError:
            continue
        assert fewer["weakest_sigma"] > target or fewer["points_left_out"] or fewer["defect"] > plan.summary["defect"]


def test_a_pick_is_near_the_smallest():
    random, excess = np.random.default_rng(1), []
    for _ in range(8):
        pairs = list(combinations(range(5), 2))
        sigma = random.uniform(1, 3, len(pairs))
        design = np.array([np.eye(5)[j] - np.eye(5)[i] for i, j in pairs])[:, 1:] / sigma[:, None]

        def worst(rows, design=design):
            return np.sqrt(np.diag(np.linalg.inv(design[rows].T @ design[rows] + 1e-9 * np.eye(4))).max())

        target = 1.2 * worst(slice(None))
        least = next(k for k in range(4, 11) if any(worst(list(rows)) <= target for rows in combinations(range(10), k)))
        offered = lines((("level", *pair) for pair in pairs), **{"sigma [mm]": sigma})
        points = pd.DataFrame({"id": range(5), "h": 0.0, "fix": ["h", *[""] * 4]})
        plan = adjust.plan(lines([]), points=points, target=f"{target} mm", candidates=offered)
        excess.append(plan.summary["picked"] - least)
    assert 0 <= min(excess) <= max(excess) <= 1


def test_a_new_set_is_opened_by_two_directions():
    """Only the angle at A can fix P across the line."""
    points = point_table({"A": (0, 0), "B": (100, 0), "P": (0, 100)}, fix=HELD)
    offered = lines([*[("distance", "A", "P")] * 3, ("direction", "A", "B"), ("direction", "A", "P")])
    station = {"distance_sigma": "1 mm", "direction_sigma": "0.01 mrad"}
    base = lines([("distance", "A", "P")])
    plan = adjust.plan(base, points=points, target="1.5 mm", candidates=offered, instruments={"TS": station})
    assert [kind for kind, *_ in rows_of(plan)] == ["distance", "direction", "direction"]
    assert plan.summary["weakest_sigma"] == pytest.approx(2**0.5 * 1e-3)
    assert plan.summary["weakest_sigma_before"] is None


@pytest.mark.parametrize(("target", "outcome", "repeats"), [(2.9, "unreachable", None), (3.03, "too few", 28)])
def test_a_scale_error_is_a_floor(target, outcome, repeats):
    """Along 1 km: σ² = 3² + (2² + 1²) / k in mm², of scale, reading and centring. 3.03 mm needs k = 28."""
    points = point_table({"A": (0, 0), "P": (0, 1000)}, fix={"A": "en", "P": "e"})
    station = {"distance_sigma": "2 mm", "scale_sigma": "3 ppm", "centring_sigma": "1 mm"}
    line = lines([("distance", "A", "P")])
    summary = adjust.plan(line, points=points, target=f"{target} mm", instruments={"EDM": station}).summary
    assert (summary["outcome"], summary["repeats"]) == (outcome, repeats)
    assert (summary["floor_point"], summary["floor_source"]) == ("P", "EDM.scale")
    assert summary["floor"] == pytest.approx(3e-3, rel=1e-5)


def test_a_scale_error_that_control_reveals_is_no_floor():
    points = point_table({"A": (0, 0), "B": (0, 500), "P": (0, 1000)}, fix=HELD | {"P": "e"})
    station = {"distance_sigma": "2 mm", "scale_sigma": "3 ppm"}
    rows = lines([("distance", "A", "P"), ("distance", "A", "B")])
    summary = adjust.plan(rows, points=points, target="1 mm", instruments={"EDM": station}).summary
    assert (summary["outcome"], summary["floor"]) == ("too few", None)


def test_reliability_of_a_line_measured_four_times():
    """Baarda: r = 3/4, a detectable bias of δ·σ/√r, of which the mean takes a quarter."""
    points = point_table({"A": (0, 0, 0), "P": (0, 0, 1)}, fix={"A": "h"})
    data = adjust.plan(lines([("level", "A", "P")] * 4, sigma="2 mm"), points=points).dataset
    bias = (norm.isf((1 - 0.95**0.25) / 2) + norm.ppf(0.8)) * 2e-3 / 0.75**0.5
    np.testing.assert_allclose(data["detectable_bias"], bias, rtol=1e-4)
    np.testing.assert_allclose(data["bias_shift"], bias / 4, rtol=1e-4)
    np.testing.assert_allclose(data["bias_to_noise"], bias / 4 / 1e-3, rtol=1e-4)


def test_vectors_are_picked_whole():
    points = point_table({"A": (0, 0, 0), "P": (10, 20, 3)}, fix={"A": "enh"})
    offered = lines([("vector", "A", "P")] * 6, cov_ee=4e-6, cov_nn=4e-6, cov_hh=1e-6, cov_en=3e-6)
    plan = adjust.plan(lines([]), points=points, target="1.6 mm", candidates=offered)
    assert (plan.summary["picked"], plan.summary["observations"]) == (3, 9)
    assert plan.summary["weakest_sigma"] == pytest.approx(np.sqrt(7e-6 / 3))


def test_a_point_that_no_candidate_determines_is_not_passed_over():
    rows = [row for row in EVERY_LINE if "E" not in row]
    plan = adjust.plan(
        lines(rows),
        points=point_table(SITE, fix=HELD),
        target="1 m",
        candidates=lines([("distance", "A", "E")]),
        **STATION,
    )
    assert (plan.summary["outcome"], plan.summary["points_left_out"]) == ("undetermined", ["E"])


def test_a_network_keeps_its_upstream_and_weighted_control():
    first = observe({"A": (0, 0, 0), "B": (0, 0, 1)}, [("level", "A", "B")], length=3e-3)
    control = adjust.Network(first, pd.DataFrame({"id": ["A"], "h": [0.0], "fix": ["h"]}), **SI).adjust()
    second = lines([("level", "B", "P"), ("level", "W", "Q")], value=[7.0, 8.0], sigma=4e-3)
    points = pd.DataFrame({"id": ["P", "W", "Q"], "h": [2.0, 3.0, 4.0], "sigma_h": [None, 1e-3, None]})
    plan = adjust.plan(adjust.Network(second, points, control=control, **SI), target="2 mm")
    np.testing.assert_allclose(plan.dataset["sigma_h"].sel(point=["P", "Q"]), [5e-3, 17**0.5 * 1e-3])
    assert plan.dataset["h"].sel(point="P") == pytest.approx(2.0)
    assert (plan.summary["outcome"], plan.summary["floor_source"]) == ("unreachable", "upstream")


def test_a_pick_under_upstream_control():
    """σ² = 3² + 4² / k in mm², which is within 3.7² from k = 4."""
    first = observe({"A": (0, 0, 0), "B": (0, 0, 1)}, [("level", "A", "B")], length=3e-3)
    control = adjust.Network(first, pd.DataFrame({"id": ["A"], "h": [0.0], "fix": ["h"]}), **SI).adjust()
    offered, points = lines([("level", "B", "P")] * 9, sigma="4 mm"), pd.DataFrame({"id": ["P"], "h": [2.0]})
    summary = adjust.plan(lines([]), points=points, control=control, target="3.7 mm", candidates=offered).summary
    assert (summary["picked"], summary["weakest_sigma"]) == (4, pytest.approx(13**0.5 * 1e-3))


def test_a_candidate_that_is_passed_over_changes_no_centring():
    points = point_table({"A": (0, 0), "P": (0, 100)}, fix={"A": "en", "P": "e"})
    station = {"distance_sigma": "4 mm", "centring_sigma": "0.001 mm", "target_centring_sigma": "3 mm"}
    base, offered = lines([("distance", "A", "P")], target_setup="T"), lines([("distance", "P", "A")], setup="T")
    summary = adjust.plan(base, points=points, target="6 mm", candidates=offered, instruments={"TS": station}).summary
    assert (summary["picked"], summary["weakest_sigma"]) == (0, pytest.approx(5e-3))


def test_readings_carry_every_reduction():
    """The coordinates stay where they were given, on a map grid and with a corrected instrument."""
    at = {name: (300_000 + 5 * e, 5_500_000 + 5 * n, 400 + e / 2) for name, (e, n) in SITE.items()}
    rows = [(kind, *ends) for ends in permutations(SITE, 2) for kind in ("direction", "slope", "zenith", "vector")]
    table = lines(rows, hi=1.6, ht=1.3).assign(sigma=lambda rows: np.where(rows["kind"] == "vector", "5 mm", ""))
    station = INSTRUMENT | {"scale_correction": "300 ppm", "additive_correction": "-34 mm"}
    points = point_table(at, fix={"A": "enh"})
    plan = adjust.plan(table, points=points, crs="EPSG:25832", instruments={"TS": station})
    np.testing.assert_allclose(plan.dataset[["e", "n", "h"]].to_dataframe(), list(at.values()), atol=1e-6, rtol=0)
    assert set(plan.dataset["component"].values) == {"", "x", "y", "z"}


def test_a_large_pick_takes_several_factorisations():
    side = 8
    at = {f"{i}/{j}": (100.0 * i, 100.0 * j) for i in range(side) for j in range(side)}
    near = [(a, b) for a, b in permutations(at, 2) if np.hypot(*np.subtract(at[a], at[b])) < 150]
    offered = lines((kind, *ends) for ends in near for kind in ("direction", "distance"))
    points = point_table(at, fix=dict.fromkeys(["0/0", "0/7", "7/0", "7/7"], "en"))
    plan = adjust.plan(lines([]), points=points, target="2 mm", candidates=offered, **STATION)
    again = adjust.plan(lines(rows_of(plan)), points=points, **STATION)
    assert again.dataset["ellipse_major"].max() <= 2e-3
    assert again.dataset.sizes["point"] == side**2
    by_chance = offered.sample(round(1.2 * plan.summary["picked"]), random_state=0).sort_index()
    assert adjust.plan(by_chance, points=points, **STATION).dataset["ellipse_major"].max() > 2e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"points": point_table(SITE)[:3]}, "observations:5: .* no east and north for D, E"),
        ({"points": point_table(SITE | {"B": (0, 0)})}, "observations:1: the ends of this line have the same"),
        ({"target": "2"}, "target: '2' needs a unit"),
        ({"target": "-2 mm"}, "positive length"),
        ({"candidates": lines(EVERY_LINE)}, "candidates need a target"),
        ({"target": "2 mm", "candidates": lines([])}, "there are no candidates"),
        ({"target": "2 mm", "candidates": lines([("slope", "A", "B")])}, "candidates:1: .* no heights for A, B"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(adjust.InputError, match=message):
        adjust.plan(lines(EVERY_LINE), **{"points": point_table(SITE), **STATION, **change})


def test_the_command(tmp_path, capsys):
    project, offered = (str(NETWORKS / "plan" / name) for name in ("network.toml", "candidates.csv"))
    outputs = [word for name in ("nc", "json", "txt") for word in ("-o", str(tmp_path / f"plan.{name}"))]
    assert main(["plan", project, "--target", "4mm", "--candidates", offered, *outputs]) == 0
    report = capsys.readouterr().out
    assert "\nREACHED. With" in report
    assert "candidates.csv:" in report
    assert "residual" not in report.lower()
    document = json.loads((tmp_path / "plan.json").read_text())
    summary = document["summary"]
    assert sum(row["candidate"] for row in document["observations"]) == summary["picked"]
    shares = [source["sigma_e"] for source in document["sources"].values()]
    assert np.linalg.norm(shares) == pytest.approx(document["points"][summary["weakest_point"]]["sigma_e"])
    with xr.open_dataset(tmp_path / "plan.nc") as stored:
        assert stored["ellipse_major"].max() == summary["weakest_sigma"] <= 4e-3


def test_a_measured_project_is_planned_without_its_values():
    path = NETWORKS / "monitoring" / "network.toml"
    plan, result = adjust.plan(path), adjust.read(path).adjust(variance="apriori")
    np.testing.assert_allclose(plan.dataset["ellipse_major"], result.dataset["ellipse_major"], rtol=0.02)
    assert any("values in the input are ignored" in note for note in data_of(plan).record.notes)
