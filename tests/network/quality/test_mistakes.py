"""Each sort of field mistake is named, measured and freed, in simulated jobs whose truth is known."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.report.text import text_report
from benchmarks.mistakes import jobs
from benchmarks.mistakes.plants import IN_LEVELLING, SORTS
from benchmarks.mistakes.study import findings_of, run
from tests.network.world import IDS, UTM, World
from tests.textbook import SI, coordinates, observe, point_table

CASES = Path(__file__).parents[2] / "cases"
TOTAL_STATION = ["--angle-unit", "deg", "--direction-sigma", "2arcsec", "--distance-sigma", "1mm"]


def case(name):
    return [CASES / name / "o.csv", "--points", CASES / name / "p.csv", *TOTAL_STATION]


def flowing(text):
    return " ".join(text.split())


@pytest.mark.parametrize("flag", ["--snoop", "--robust"])
def test_a_wrong_instrument_height_is_one_finding(command, flag):
    document = command("run", CASES / "wrong-hi/network.toml", flag, "--json").json
    (finding,) = document["blunders"]
    assert (finding["kind"], finding["from"], finding["where"]) == ("hi", "C", "observations.csv:22")
    assert (finding["size"], finding["sigma"]) == pytest.approx((0.1, 0.0019), abs=1e-4)
    assert all(row["used"] and row["robust_weight"] == 1 for row in document["observations"])
    assert document["points"]["C"]["h"] == pytest.approx(908.6497, abs=1e-4)


def test_a_plain_run_names_the_mistake_and_changes_nothing(command):
    text = flowing(command("run", CASES / "wrong-hi/network.toml").out)
    assert re.search(
        r"FAILED.*instrument height hi at C \(observations.csv:22\) is (100\.\d|99\.9) ± 1\.9 mm too large", text
    )
    document = command("run", CASES / "wrong-hi/network.toml", "--json", "-o", "r.nc").json
    assert (document["blunders"], document["mistakes"][0]["action"]) == ([], "left in")
    assert command("show", "r.nc", "--json").json == document


def test_swapped_east_and_north(command):
    document = command("run", *case("swapped-control"), "--snoop", "--json").json
    (finding,) = document["blunders"]
    assert re.match("control point K3 .*p.csv:4.* east and north swapped", finding["description"])
    assert [document["points"]["T4"][axis] for axis in "en"] == pytest.approx([2560, 7220], abs=0.004)
    assert all(row["used"] for row in document["observations"])


def test_half_a_turn_is_named_though_it_stops_the_iteration(command):
    outcome = command("run", *case("half-turn"))
    assert re.search("set-up at T2 .*180°", flowing(outcome.err + outcome.out))
    document = command("run", *case("half-turn"), "--snoop", "--json").json
    assert [document["points"]["T4"][axis] for axis in "en"] == pytest.approx([2560, 7220], abs=0.004)
    assert [finding["kind"] for finding in document["blunders"]] == ["half turn"]


@pytest.mark.parametrize("flags", [[], ["--snoop"], ["--robust"]])
def test_lines_of_one_loop_tie(command, flags):
    folder = CASES / "tied-suspects"
    line = ["run", folder / "l.csv", "--points", folder / "p.csv", "--level-sigma", "2mm", *flags]
    verdict = flowing(command(*line).out).partition("What to do next")[0]
    assert re.search(r"FAILED.* miscloses by 97\.\d+ mm.* cannot be located", verdict)
    assert all(f"l.csv:{number}" in verdict for number in range(2, 9))
    document = command(*line, "--json").json
    assert not document["blunders"]
    assert all(row["used"] and row["robust_weight"] == 1 for row in document["observations"])


@pytest.mark.parametrize("sort", SORTS)
def test_each_sort_is_found_in_a_braced_network(sort):
    outcome = run("braced", sort, 0, "snoop")
    assert outcome.can_tell and outcome.right and not outcome.quietly_wrong, outcome.account


@pytest.mark.slow
@pytest.mark.parametrize("family", ["traverse", "free stations", "levelling"])
def test_each_sort_is_found_where_the_geometry_can_tell(family):
    sorts = IN_LEVELLING if family == "levelling" else SORTS
    outcomes = [run(family, sort, 1, ("snoop", "robust")[k % 2]) for k, sort in enumerate(sorts)]
    told = [outcome for outcome in outcomes if outcome and outcome.can_tell]
    assert len(told) > len(sorts) / 2
    assert [outcome.account for outcome in told if not outcome.right or outcome.quietly_wrong] == []


@pytest.mark.parametrize(("kind", "axes"), [("hi", (2,)), ("centring", (0, 1)), ("prism", None)])
def test_a_size_and_its_sigma_equal_the_dense_formula(kind, axes):
    """With R·b the whitened residuals of an error b, the estimate of E·x is (R·E)⁺·R·b."""
    job = jobs.braced(np.random.default_rng(3))
    # One face, so that no index or collimation error is estimated.
    job = jobs.Job(job.truth, 5, *(column[job.face == 1] for column in (job.station, job.target, job.face)), job.random)
    own = job.station == 7
    columns = job.moved(-1.0 * own, axes) if axes else job.added(own, 2)
    error = columns @ np.full(columns.shape[1], 0.03)
    seen = job.residual_root @ columns
    estimate = np.linalg.lstsq(seen, job.residual_root @ (error + job.noise.ravel()))[0]
    along = estimate / np.linalg.norm(estimate)
    network = adjust.Network(job.table(job.readings() + error.reshape(-1, 3)), job.points(), **job.settings)
    for result in (network.adjust(), network.adjust(snoop=True)):
        first = findings_of(result).iloc[0]
        assert (first["kind"], first["from"]) == (kind, "P8")
        assert abs(first["size"]) == pytest.approx(np.linalg.norm(estimate), abs=2e-5)
        assert first["sigma"] == pytest.approx(np.sqrt(along @ np.linalg.inv(seen.T @ seen) @ along), rel=2e-3)


def test_a_height_that_is_metres_out_is_freed_exactly():
    job = jobs.braced(np.random.default_rng(5))
    job.noise[:] = 0
    table = job.table(job.readings())
    table.loc[job.station == 6, "hi"] += 14.0
    result = adjust.Network(table, job.points(), **job.settings).adjust(snoop=True)
    assert result.dataset["blunder_size"].item() == pytest.approx(14, abs=1e-6)
    np.testing.assert_allclose(result.points.loc[job.ids, list("enh")], job.truth, atol=1e-6, rtol=0)


def test_two_mistakes_are_two_findings():
    job = jobs.braced(np.random.default_rng(6))
    table = job.table(job.readings())
    table.loc[job.station == 6, "hi"] += 0.1
    table.loc[job.station == 9, "slope"] += 0.0344
    table.loc[job.sight == job.sight[-1], "to"] = "P6" if table["to"].iloc[-1] != "P6" else "P7"
    result = adjust.Network(table, job.points(), **job.settings).adjust(snoop=True)
    assert sorted(result.dataset["blunder_kind"].to_numpy()[:3]) == ["hi", "name", "prism"]
    assert np.abs(result.points.loc[job.ids, list("enh")] - job.truth).max().max() < 0.005


def test_some_bad_distances_of_one_set_up_are_no_prism_constant():
    job = jobs.braced(np.random.default_rng(2))
    job = jobs.Job(job.truth, 5, *(column[job.face == 1] for column in (job.station, job.target, job.face)), job.random)
    table, rows = job.table(job.readings()), np.flatnonzero(job.station == 8)[[0, 2, 5]]
    table.loc[rows, "slope"] += [0.04, 0.05, 0.045]
    result = adjust.Network(table, job.points(), **job.settings).adjust(snoop=True)
    removed = result.observations[~result.observations["used"]]
    assert list(zip(removed["kind"], removed["line"] - 1, strict=True)) == [("slope", row) for row in rows]


def test_side_shots_before_a_disturbed_circle_are_named():
    at = {"S": (0, 0), **{f"K{k}": 200 * np.array([np.sin(k), np.cos(k)]) for k in range(6)}, "X": (30, 40)}
    order = ["K0", "K1", "K2", "X", "K3", "K4", "K5"]
    table = observe(at, [(kind, "S", name) for name in order for kind in ("direction", "distance")])
    table.loc[(table["kind"] == "direction") & (table.index >= 6), "value"] += 5e-4
    points = point_table(at, fix={name: "en" for name in at if name[0] == "K"})
    first = findings_of(adjust.Network(table, points, **SI).adjust(snoop=True)).iloc[0]
    assert (first["kind"], first["line"], first["size"]) == ("circle", 9, pytest.approx(5e-4, abs=1e-8))
    assert "from the pointing to X on" in first["rivals"]


@pytest.mark.parametrize("degrees", [0.02, 10, 180])
def test_a_wrong_angle_in_a_traverse_of_angles(degrees):
    at = dict(
        zip(
            "ABCDEFGH",
            np.array([[0, 0], [90, 110], [230, 90], [320, 200], [470, 170], [520, 40], [660, 60], [700, 190]]),
            strict=True,
        )
    )
    names = list(at)
    lines = [("angle", names[k], names[k + 1], {"back": names[k - 1]}) for k in range(1, 7)]
    lines += [("distance", names[k], names[k + 1]) for k in range(1, 6)]
    table = observe(at, lines, np.random.default_rng(0))
    table.loc[2, "value"] = (table.loc[2, "value"] + np.radians(degrees)) % (2 * np.pi)
    points = point_table({name: at[name] for name in "ABGH"}, fix=dict.fromkeys("ABGH", "en"))
    result = adjust.Network(table, points, **SI).adjust(snoop=True)
    assert list(result.dataset["blunder_line"]) == [3]
    np.testing.assert_allclose(coordinates(result).loc[names, ["e", "n"]], list(at.values()), atol=0.01, rtol=0)


@pytest.mark.parametrize("held", ["fixed", "weighted"])
def test_swapped_axes_on_a_map_grid(held):
    world = World(*UTM)
    points = world.control(4)
    points.loc[2, ["e", "n"]] = points.loc[2, ["n", "e"]].tolist()
    if held == "weighted":
        points = points.drop(columns="fix").assign(sigma_e=0.005, sigma_n=0.005, sigma_h=0.005)
    network = adjust.Network(world.readings(["direction", "zenith", "slope"]), points, crs=UTM[0], units=SI["units"])
    result = network.adjust(snoop=True)
    assert "control point C" in result.dataset["blunder_description"].item()
    assert "swapped" in result.dataset["blunder_description"].item()
    np.testing.assert_allclose(coordinates(result).loc[IDS, list("enh")], world.grid, atol=1e-3, rtol=0)


def test_a_wrong_antenna_height_in_every_vector_of_a_session():
    random = np.random.default_rng(4)
    at = {name: random.uniform(0, [3000, 3000, 100]) for name in "ABCDEF"}
    rows = [(a, b, *(at[b] - at[a] + random.normal(0, 0.002, 3))) for a in at for b in at if a != b]
    table = pd.DataFrame(rows, columns=["from", "to", "de", "dn", "dh"]).assign(sigma=0.002, hi=0.0, ht=0.0)
    table.loc[table["from"] == "C", "hi"] = 0.08
    first = findings_of(adjust.Network(table, point_table(at, fix={"A": "enh"}), **SI).adjust(snoop=True)).iloc[0]
    assert (first["kind"], first["from"], first["size"]) == ("hi", "C", pytest.approx(0.08, abs=0.004))


def test_a_named_shared_error_far_beyond_its_sigma():
    job = jobs.levelling(np.random.default_rng(1))
    second = np.arange(len(job.station)) % 2 == 0
    table = job.table(job.readings() + 0.02 * second[:, None]).assign(group=np.where(second, "monday", "friday"))
    shared = {"staff": {"additive_sigma": "0.2 mm", "where": {"group": "monday", "kind": "level"}}}
    result = adjust.Network(table, job.points(), shared=shared, **job.settings).adjust(snoop=True)
    first = findings_of(result).iloc[0]
    assert (first["kind"], first["from"], first["size"]) == ("shared", "staff.additive", pytest.approx(0.02, abs=0.002))
    assert "staff.additive" in text_report(result)


@pytest.mark.slow
def test_a_set_up_is_found_in_a_network_too_large_to_test_every_one():
    simulation = adjust.synthetic.generate("total-station", 900, seed=2)
    table = simulation.observations.copy()
    station = table["from"].iloc[len(table) // 2]
    table.loc[table["from"] == station, "hi"] += 0.03
    network = adjust.Network(table, simulation.points, **simulation.settings)
    for result in (network.adjust(), network.adjust(snoop=True)):
        first = findings_of(result).iloc[0]
        assert (first["kind"], first["from"], first["size"]) == ("hi", station, pytest.approx(0.03, abs=0.008))
