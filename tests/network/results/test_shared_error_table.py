"""The estimates of the shared errors, against dense formulas. All surveys are simulated."""

import json
from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest

import adjust
from tests.textbook import SI, observe, point_table

TRUTH = {"A": (0, 0, 5), "B": (500, 0, 9), "C": (500, 400, 20), "D": (0, 400, 14), "E": (250, 150, 30)}
EDM = {"additive_sigma": "3 mm", "scale_sigma": "5 ppm", "thermometer_sigma": "1 K"}


def trilateration(additive=0.004, fix=None):
    plan = {name: place[:2] for name, place in TRUTH.items()}
    table = observe(plan, [("distance", *pair) for pair in combinations(plan, 2)] * 2, np.random.default_rng(1))
    table["value"] += additive
    points = point_table(plan, fix=fix or {"A": "en", "B": "en"})
    return adjust.Network(table, points, instruments={"EDM": EDM}, **SI)


def written(result, folder):
    result.write(folder / "result.json")
    return json.loads((folder / "result.json").read_text())


@pytest.mark.parametrize("variance", ["apriori", "aposteriori"])
def test_estimates_sigmas_and_tests_are_those_of_the_dense_formulas(variance, tmp_path):
    result = trilateration().adjust(variance=variance)
    readings, design = result.observations, result.system().design.toarray()
    own = 1e-6 * (result.summary["reading_variance_factor"] or 1) * np.eye(len(readings))
    system = result.system()
    per_kelvin = system.loadings.toarray()[:, system.sources.index("EDM.thermometer")]
    effects = np.column_stack([np.ones(len(readings)), readings["observed"], per_kelvin])
    stated = np.diag([3e-3, 5e-6, 1.0]) ** 2
    weights = np.linalg.inv(own + effects @ stated @ effects.T)
    left = weights - weights @ design @ np.linalg.solve(design.T @ weights @ design, design.T @ weights)
    values = stated @ effects.T @ weights @ readings["residual"].to_numpy()
    scatter = np.diag(stated @ effects.T @ left @ effects @ stated)

    document = written(result, tmp_path)
    table = pd.DataFrame(document["shared_errors"]).T
    assert list(table.index) == ["EDM.additive", "EDM.scale", "EDM.thermometer"]
    assert list(table["value"]) == pytest.approx(values, rel=1e-3)
    assert list(table["sigma"]) == pytest.approx(np.sqrt(np.diag(stated) - scatter), rel=1e-3)
    assert list(table["stated_sigma"]) == pytest.approx([3e-3, 5e-6, 1.0])
    assert list(table["w"]) == pytest.approx(values / np.sqrt(scatter), rel=1e-3)
    assert table.at["EDM.additive", "value"] == pytest.approx(0.004, abs=3 * table.at["EDM.additive", "sigma"])
    own_residuals = [row["own_residual"] for row in document["observations"]]
    assert own_residuals == pytest.approx(readings["residual"].to_numpy() - effects @ values, abs=1e-6)


@pytest.mark.parametrize("estimator", ["gls", "weighted"])
def test_own_residuals_have_the_sign_of_w(estimator):
    readings = trilateration(0.008).adjust(estimator=estimator).observations
    assert (np.sign(readings["own_residual"]) == np.sign(readings["w"])).all()
    assert (np.sign(readings["residual"]) != np.sign(readings["w"])).any()


def test_an_error_that_the_readings_cannot_see_keeps_its_sigma(tmp_path):
    scale = written(trilateration(fix={"A": "en", "B": "n"}).adjust(), tmp_path)["shared_errors"]["EDM.scale"]
    assert (scale["value"], scale["sigma"]) == pytest.approx((0, 5e-6), abs=1e-9)
    assert (scale["w"], scale["suspect"]) == (None, False)


def test_stored_files_exports_and_the_report_have_them_in_their_units(tmp_path):
    result = trilateration(0.015).adjust()
    result.write(tmp_path / "result.nc")
    reopened = adjust.open_result(tmp_path / "result.nc")
    document = written(result, tmp_path)["shared_errors"]
    assert written(reopened, tmp_path)["shared_errors"] == document
    assert document["EDM.additive"]["suspect"]
    for extension in ("xlsx", "txt"):
        reopened.write(tmp_path / f"result.{extension}")
    sheet = pd.read_excel(tmp_path / "result.xlsx", "shared_errors")
    assert list(sheet["error_unit"]) == ["m", "ppm", "K"]
    assert list(sheet["stated_sigma"]) == pytest.approx([0.003, 5, 1])
    line = next(line for line in (tmp_path / "result.txt").read_text().splitlines() if "  EDM.scale " in line)
    assert line.split()[1:5:3] == [f"{1e6 * document['EDM.scale']['value']:.2f}", "ppm"]


def test_a_job_on_control_has_the_estimates_of_the_joint_adjustment(tmp_path):
    joint = trilateration().replace(instruments={"EDM": EDM | {"serial": "7"}})
    readings, points = joint.observations, joint.points
    later = readings["to"] == "E"
    first = joint.replace(observations=readings[~later], points=points.drop(index="E")).adjust()
    second = joint.replace(observations=readings[later], points=points.loc[["E"]], control=first).adjust()
    staged, whole = (written(result, tmp_path)["shared_errors"] for result in (second, joint.adjust()))
    assert list(staged) == list(whole)
    for name, key in product(whole, ("value", "sigma", "stated_sigma", "w")):
        assert staged[name][key] == pytest.approx(whole[name][key], rel=1e-3)


def total_station(error):
    lines = [
        (kind, *pair, {"setup": pair[0], "hi": 1.5, "ht": 1.5})
        for pair in permutations(TRUTH, 2)
        for kind in ("slope", "zenith", "direction")
    ]
    table = observe(TRUTH, lines, np.random.default_rng(2), angle=1e-6)
    table.loc[table["from"] == "E", "hi"] += error
    instrument = {"centring_sigma": "0.5 mm", "height_sigma": "1 mm"}
    return adjust.Network(table, point_table(TRUTH, fix={"A": "enh", "B": "enh"}), instruments={"TS": instrument}, **SI)


def test_only_a_suspect_set_up_is_listed(tmp_path):
    assert written(total_station(0).adjust(), tmp_path)["shared_errors"] == {}
    (name, worst), *_ = written(total_station(0.012).adjust(), tmp_path)["shared_errors"].items()
    assert name.startswith("TS.height at E (")
    assert worst["stated_sigma"] == 1e-3
    # The estimate is drawn towards zero by the share of the variance that the readings leave to the stated sigma.
    assert worst["value"] / (1 - (worst["sigma"] / 1e-3) ** 2) == pytest.approx(0.012, abs=0.003)
