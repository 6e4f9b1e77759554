"""NIST's certified regressions, published examples, and dense formulas."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import PredefinedSplit, cross_val_predict

import adjust
from adjust.metrology import fit
from adjust.outcome import data_of

DIGITS = {"Norris": 10, "Pontius": 10, "NoInt1": 10, "Longley": 10, "Wampler1": 8, "Wampler4": 7, "Filip": 7}
RESISTOR = {"t": [24, 30, 40, 50, 60, 70, 80, 90], "R": [3.500, 3.582, 3.724, 3.875, 4.025, 4.170, 4.302, 4.443]}


def column(curve, key):
    return np.array([entry[key] for entry in curve.coefficients.values()])


@pytest.mark.parametrize("name", DIGITS)
def test_nist(reference, command, backend, name):
    path = reference / f"metrology/nist/{name}.csv"
    certified = json.loads(path.with_name("certified.json").read_text())[name]
    values, sigmas = (np.array(certified[key], dtype=float) for key in ("estimate", "sd"))
    flags = {"Longley": [], "NoInt1": ["--no-intercept"]}.get(name, ["--degree", len(values) - 1])
    found, tolerance = command("fit", path, *flags, "--json").json, 10.0 ** -DIGITS[name]
    assert_allclose([entry["value"] for entry in found["coefficients"].values()], values, rtol=tolerance)
    assert_allclose(
        [entry["u"] for entry in found["coefficients"].values()], sigmas, rtol=1e-7, atol=1e-8 * (name == "Wampler1")
    )
    assert found["summary"]["residual_sigma"] == pytest.approx(float(certified["residual_sd"]), rel=1e-9, abs=1e-8)
    assert found["summary"]["r_squared"] == pytest.approx(float(certified["r2"]), rel=1e-9)

    y, *x = pd.read_csv(path).to_numpy(dtype=float).T
    design = {"Longley": np.c_[np.ones(len(y)), np.transpose(x)], "NoInt1": np.transpose(x)}
    design = design.get(name, np.vander(x[0], len(values), increasing=True))
    assert_allclose(adjust.solve(design, y, backend=backend).values, values, rtol=tolerance)


@pytest.mark.parametrize("start", [0, 10, 2000, 1.7e9, 1e15])
def test_solve_is_right_or_refuses(start, backend):
    """The reference is exact: rational arithmetic on the same matrix."""
    x, solved = start + np.arange(20.0), 0
    y = np.round(100 * np.sin(np.arange(20.0)))
    for count in range(1, 15 if start < 1e15 else 8):
        design = np.vander(x, count, increasing=True)
        try:
            found = adjust.solve(design, y, backend=backend)
        except adjust.SolveError as error:
            assert "ill-conditioned" in str(error)
            continue
        exact = np.vectorize(Fraction, otypes=[object])(np.c_[design, y])
        system = exact[:, :-1].T @ exact
        for pivot in range(count):
            system[pivot] /= system[pivot, pivot]
            for row in set(range(count)) - {pivot}:
                system[row] -= system[row, pivot] * system[pivot]
        assert_allclose(found.values, system[:, -1].astype(float), rtol=1e-7)
        solved += 1
    assert solved >= (12 if start == 0 else 1)


def test_quartz_oscillator(networks):
    curve = fit(networks / "quartz/readings.csv", degree=3)
    assert np.all(np.abs(column(curve, "value") - [9.98325074, -0.01351840, -0.01860079, 0.000214450]) < 5e-9)
    assert np.all(np.abs(column(curve, "u") - [1.059447, 0.0260645, 0.00092992, 0.00000955]) < [5e-7, 5e-8, 5e-9, 5e-9])
    assert curve.summary["residual_sigma"] == pytest.approx(2.28486, abs=5e-6)
    cubic = [0.000214450, -0.01860079, -0.01351840, 9.98325074]
    assert [root["x"][0] for root in curve.inverse(0)] == pytest.approx(sorted(np.roots(cubic)), abs=1e-3)
    assert "pattern" in fit(networks / "quartz/readings.csv").warnings[-1]


def test_resistor_with_prediction_both_ways():
    curve = fit(RESISTOR)
    assert np.all(np.abs(column(curve, "value") - [3.153638, 0.01439616]) < [5e-7, 5e-9])
    assert np.all(np.abs(column(curve, "u") - [0.005880, 0.00009838]) < [5e-7, 5e-9])
    assert curve.summary["correlation"] == pytest.approx(0.999860, abs=5e-7)
    assert data_of(curve).record.findings["successive_differences"]["slope"] == pytest.approx(2.259 / 156)
    t, resistance = map(np.array, RESISTOR.values())
    slope, intercept = np.polyfit(t, resistance, 1)
    s = np.sqrt(np.sum((resistance - intercept - slope * t) ** 2) / 6)
    for wanted, outside in ((4.0, False), (5.0, True)):
        x = (wanted - intercept) / slope
        leverage = 1 / 8 + (x - t.mean()) ** 2 / np.sum((t - t.mean()) ** 2)
        forward, (back,) = curve.predict(x), curve.inverse(wanted)
        expected = s * np.sqrt([leverage, 1 + leverage])
        assert_allclose([forward["y"], forward["u_curve"], forward["u_reading"]], [wanted, *expected])
        assert_allclose([back["x"][0], back["u_curve"], back["u_reading"]], [x, *expected / slope])
        assert (back["U_reading"] / back["u_reading"], back["extrapolated"]) == (
            pytest.approx(2.4469, abs=1e-4),
            outside,
        )


def test_gum_h3(reference):
    example = json.loads((reference / "metrology/gum-annex-h.json").read_text())["H3"]
    curve, expected = fit({"t": example["t"], "b": example["b"]}, origin=20), example["expected"]
    assert np.all(np.abs(column(curve, "value") - [expected["y1"], expected["y2"]]) < [5e-5, 5e-6])
    assert np.all(np.abs(column(curve, "u") - [expected["u_y1"], expected["u_y2"]]) < [5e-5, 5e-6])
    assert curve.covariance()[0, 1] / column(curve, "u").prod() == pytest.approx(expected["r"], abs=5e-4)
    assert np.sum(curve.readings["residual"] ** 2) == pytest.approx(expected["ssr"], rel=1e-9)
    at = curve.predict(30)
    assert (at["y"], at["u_curve"]) == pytest.approx((expected["b30"], expected["u_b30"]), abs=5e-5)
    assert curve.summary["dof"] == expected["dof"]


def test_one_unknown_seen_through_factors():
    factors, readings = np.array([1.0, 2, 4]), np.array([3.1, 5.9, 12.2])
    entry = fit({"x": factors, "y": readings}, intercept=False, sigma=0.1).coefficients["x"]
    assert (entry["value"], entry["u"] ** 2) == pytest.approx((factors @ readings / 21, 0.01 / 21))


def test_a_cycle_on_a_trend_with_weights_and_shared_errors():
    random = np.random.default_rng(4)
    x, sigma = np.sort(random.uniform(100, 130, 40)), random.uniform(0.05, 0.2, 40)
    design = np.c_[np.ones(40), x, np.sin(np.outer(x, [1, 1, 2, 2]) * np.pi / 5 + [0, np.pi / 2] * 2)]
    y = design @ [2, 0.1, 3 * np.cos(0.4), 3 * np.sin(0.4), 0, 0] + random.normal(0, sigma)
    options = {"period": 10, "harmonics": 2, "degree": 1, "additive_sigma": 0.5, "scale_sigma": "1%"}
    curve = fit({"x": x, "y": y, "sigma": sigma}, **options)
    values = np.linalg.lstsq(design / sigma[:, None], y / sigma)[0]
    errors = np.diag(sigma**2) + 0.25 + 1e-4 * np.outer(design @ values, design @ values)
    assert_allclose(column(curve, "value"), values)
    assert_allclose(curve.covariance(), np.linalg.inv(design.T @ np.linalg.solve(errors, design)), rtol=1e-6)
    cycle = data_of(curve).record.findings["cycles"][0]
    assert abs(cycle["amplitude"] - 3) < 3 * cycle["u_amplitude"] < 0.2
    assert abs(cycle["phase"] - 0.4) < 3 * cycle["u_phase"] < 0.05


def test_shared_errors_cancel_against_a_new_reading():
    plain, shared = (fit(RESISTOR, **keys).predict(50) for keys in ({}, {"additive_sigma": 0.1}))
    assert shared["u_curve"] == pytest.approx(np.hypot(plain["u_curve"], 0.1))
    assert shared["u_reading"] == pytest.approx(plain["u_reading"])


def spectra(seed, count):
    random = np.random.default_rng(seed)
    amounts = random.uniform(0, 1, (count, 3))
    bands = np.exp(-(((np.arange(60) - np.array([[20], [30], [38]])) / 9) ** 2))
    table = pd.DataFrame(amounts @ bands + random.normal(0, 0.003, (count, 60)), columns=400 + 5 * np.arange(60))
    return table.assign(glucose=amounts[:, 1])


def test_partial_least_squares(command):
    table, unseen = spectra(0, 40), spectra(1, 200)
    pd.concat([table, unseen.assign(glucose=np.nan)]).to_csv("spectra.csv", index=False)
    found = command("fit", "spectra.csv", "--y", "glucose", "--pls", "--json").json
    x, y, model = table.iloc[:, :60].to_numpy(), table["glucose"], PLSRegression(found["summary"]["components"])
    predicted = np.array([row["y"] for row in found["predictions"]])
    assert_allclose(predicted, model.fit(x, y).predict(unseen.iloc[:, :60].to_numpy()), atol=1e-9)
    held_out = cross_val_predict(model, x, y, cv=PredefinedSplit(np.arange(40) % 10))
    error = found["summary"]["cross_validated_error"]
    assert error == pytest.approx(np.sqrt(np.mean((held_out - y) ** 2)))
    assert np.std(predicted - unseen["glucose"]) == pytest.approx(error, rel=0.35)
    assert command("fit", "spectra.csv", "--y", "glucose").status == 2


def test_the_choice_finds_the_channels_that_matter_and_is_honest_about_noise():
    random = np.random.default_rng(2)
    table = pd.DataFrame(random.normal(size=(30, 80)) + random.normal(size=(30, 1))).add_prefix("c")
    curve = fit(table.assign(y=2 * table["c7"] - 3 * table["c41"] + random.normal(0, 0.1, 30)), choose=2)
    assert curve.summary["x"] == ["c7", "c41"]
    assert curve.summary["cross_validated_error"] == pytest.approx(0.1, rel=0.35)
    noise = fit(table.assign(y=(y := random.normal(0, 1, 30))), choose=6)
    # Nothing can predict noise much better than its mean does.
    assert noise.summary["cross_validated_error"] > 0.85 * y.std() and "fitted noise" in noise.warnings[-1]


@pytest.mark.parametrize(
    ("text", "flags", "status", "message"),
    [
        ("x,y\n1,2\n", [], 2, "needs at least 3 readings, and has 1"),
        ("x,y\n1,2\n1,3\n1,4\n", [], 2, "column 'x': it is the same in every row"),
        ("x,y\n1,2\n2,2\n3,2\n", [], 0, "are all the same, so their scatter gives no uncertainty"),
        ("x,y\n1,2\n,3\n3,5\n", [], 2, "t.csv:3: column 'x': the cell is empty"),
        ("x,y\n1,2\n1,3\n2,4\n2,6\n", ["--degree", 2], 3, "dependent"),
        ("a,b,y\n1,2,1\n2,4,3\n3,6,2\n4,8,5\n", [], 3, "--pls"),
        ("a,b,c\n1,2,1\n2,5,3\n4,6,2\n5,8,5\n", [], 2, "--y: one of a, b, c"),
        ("a,b,y\n1,2,1\n2,5,3\n3,6,2\n4,8,5\n", ["--degree", 2], 2, "--degree: this needs a single x"),
        ("y\n1\n2\n", [], 2, "needs a column of x"),
        ("x,y\n1,2\n2,3\n3,5\n4,4\n", ["--period", 1], 2, "node"),
        ("x,y\n1,2\n2,3\n3,5\n4,4\n", ["--degree", 2, "--inverse", 99], 2, "does not reach 99"),
        ("x,y\n1,2\n2,3\n3,5\n4,4\n", ["--predict", "1,5"], 2, "--predict: expected a value for each of x"),
        ("x,y\n1,2\n2,3\n3,5\n4,4\n", ["--predict", 9], 0, "outside the readings' range"),
        ("x,y\n1,2\n2,3\n3,5\n4,4\n", ["--inverse", 3], 0, "slope is poorly known"),
        ("x,y\n1,2\n2,3\n3,5\n4,4\n", ["--sigma", 0.01], 0, "uncertainties are too small"),
    ],
)
def test_faults_and_doubts_are_named(command, text, flags, status, message):
    Path("t.csv").write_text(text)
    found = command("fit", "t.csv", *flags)
    assert found.status == status and message in found.err


def test_an_offset_does_not_cancel_on_a_line_through_the_origin():
    x = np.array([1.0, 2, 3, 4])
    found = fit({"x": x, "y": -2 * x}, intercept=False, sigma=0.1, additive_sigma=0.5).predict(1)
    # The slope is Σxy / Σx², so an offset K moves the line at 1 by K·Σx / Σx², and a new reading by K.
    assert found["u_reading"] == pytest.approx((0.1**2 * (1 + 1 / 30) + (0.5 * (1 - 10 / 30)) ** 2) ** 0.5)


def test_a_prediction_that_overflows_is_refused():
    with pytest.raises(adjust.InputError, match="too large"):
        fit({"x": [1, 2, 3, 4], "y": [1.1, 3.9, 9.2, 15.8]}, degree=2, predict=[9e99])


def test_a_column_of_weights_is_not_passed_over_quietly():
    curve = fit(RESISTOR | {"weight": range(1, 9)}, x="t", y="R")
    assert curve.warnings == ["Columns of the table that are not used: weight."]
