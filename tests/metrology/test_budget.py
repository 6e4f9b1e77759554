"""The GUM's examples, textbook formulas, and GTC as an independent propagation."""

import json
import shutil
from pathlib import Path

import GTC
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import adjust
from adjust.metrology import evaluate


@pytest.fixture
def annex(reference):
    return json.loads((reference / "metrology/gum-annex-h.json").read_text())


def budget(formula, draws=0, **inputs):
    return evaluate({"outputs": {"y": formula}, "inputs": inputs}, draws=draws)


def correlations(covariance):
    return (covariance / np.outer(*[np.diag(covariance) ** 0.5] * 2))[np.triu_indices(len(covariance), 1)]


def test_gum_h1(annex, networks):
    example = annex["H1"]
    inputs = {
        name: {"value": keys.pop("x"), **{k: v for k, v in keys.items() if v}}
        for name, keys in example["inputs"].items()
    }
    formula = example["model"].removeprefix("l = ").removesuffix(", nm")
    found, expected = budget(formula, **inputs).outputs["y"], example["expected_docs"]
    assert (found["value"], round(found["u"])) == (expected["l"], expected["u"])
    assert {name: found["budget"][name] for name in expected["components"]} == pytest.approx(
        expected["components"], rel=1e-4
    )
    inputs["l_s"]["value"] = 5e7
    found = budget(formula, **inputs).outputs["y"]
    assert {key: found[key] for key in ("u", "dof")} == pytest.approx(
        example["expected_gtc_test_with_l_s_5e7"], rel=1e-9
    )
    assert set(found["negligible"]) == set(inputs) - {"l_s", "d_theta"}


def test_the_gauge_block_shows_its_second_order_terms(networks):
    found = evaluate(networks / "gauge-block/budget.toml")
    length = found.outputs["length"]
    assert (length["value"], length["u"], length["dof"]) == pytest.approx((50000838, 31.664, 16.752), abs=1e-3)
    second = 50000623**2 * (1e-12 / 3 * (0.2**2 + 0.5**2 / 2) + 4e-12 / 3 * 0.05**2 / 3)
    assert length["monte_carlo"]["u"] == pytest.approx((31.664**2 + second) ** 0.5, rel=0.01)
    assert "Linearisation fails" in found.warnings[0]
    assert np.ptp(length["monte_carlo"]["interval"]) / 2 > length["U"]


IMPEDANCE = {"R": "V/I*cos(phi)", "X": "V/I*sin(phi)", "Z": "V/I"}


@pytest.mark.parametrize("in_a_table", [False, True])
def test_gum_h2_from_readings(annex, tmp_path, in_a_table):
    example, names = annex["H2"], ("V", "I", "phi")
    np.savetxt(tmp_path / "r.csv", np.transpose([example[name] for name in names]), "%.12g", ",", header="V,I,phi")
    inputs = {
        name: {"readings": tmp_path / "r.csv"} if in_a_table else {"readings": example[name], "group": "bench"}
        for name in names
    }
    found, expected = evaluate({"outputs": IMPEDANCE, "inputs": inputs}), example["expected"]
    for key, values in (("value", expected["x"]), ("u", expected["u"]), ("dof", [expected["dof"]] * 3)):
        assert [entry[key] for entry in found.outputs.values()] == pytest.approx(values, abs=expected["tol"])
    assert correlations(found.covariance()) == pytest.approx(expected["r_RX_RZ_XZ"], abs=expected["tol"])
    assert not found.warnings


def test_gum_h2_from_stated_correlations(annex):
    given, expected = annex["H2"]["rounded_inputs"], annex["H2"]["expected_gtc_test_from_rounded"]
    inputs = {name: {"value": x, "u": u} for name, x, u in zip(("V", "I", "phi"), given["x"], given["u"], strict=True)}
    first, second, third = given["r_VI_Vphi_Iphi"]
    stated = {"V": {"I": first, "phi": second}, "phi": {"I": third}}
    found = evaluate({"outputs": IMPEDANCE, "inputs": inputs, "correlations": stated})
    assert [entry["u"] for entry in found.outputs.values()] == pytest.approx(expected["u"], rel=1e-9)
    assert correlations(found.covariance()) == pytest.approx(expected["r_RX_RZ_XZ"], rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "sigma", "dof"),
    [
        ({"U": 0.041, "confidence": 0.9545}, 0.0205, None),
        ({"U": 1, "confidence": 0.5}, 1.4826, None),
        ({"U": 10, "confidence": 0.95, "dof": 5}, 10 / 2.5706, 5),
        ({"U": 0.3, "k": 2}, 0.15, None),
        ({"u": 1, "reliability": "25%"}, 1, 8),
        ({"u": 1, "reliability": 0.1}, 1, 50),
        ({"uniform": 1}, 3**-0.5, None),
        ({"triangular": 1}, 6**-0.5, None),
        ({"arcsine": 1}, 2**-0.5, None),
        ({"u": "1%", "uniform": "20 um"}, (0.02323**2 + 0.02**2 / 3) ** 0.5, None),
    ],
)
def test_type_b(keys, sigma, dof):
    found = budget("x", 50_000, x={"value": "2.323 mm", **keys}).outputs["y"]
    assert (found["u"], found["dof"], found["unit"]) == (pytest.approx(sigma, rel=3e-5), dof, "mm")
    assert found["monte_carlo"]["u"] == pytest.approx(sigma, rel=0.015) and found["monte_carlo"]["linear"]


@pytest.mark.parametrize(("shape", "end"), [("uniform", 0.95), ("triangular", 1 - 0.05**0.5), ("arcsine", 0.99692)])
def test_the_draws_have_their_shape(shape, end):
    found = budget("x", 200_000, x={"value": 0, shape: 1}).outputs["y"]
    assert found["monte_carlo"]["interval"] == pytest.approx([-end, end], abs=0.005)


def test_stopwatch_and_worst_case():
    watch = budget("stop - start", start={"value": 0, "u": 0.04}, stop={"value": 9, "u": 0.04}).outputs["y"]
    assert watch["u"] == pytest.approx(0.0566, abs=5e-5)
    area = budget("a * b", a={"value": 3, "uniform": 0.1}, b={"value": -4, "triangular": 0.2}).outputs["y"]
    assert (area["worst_case"], area["relative"]) == pytest.approx((4 * 0.1 + 3 * 0.2, area["u"] / 12))


def test_every_function_agrees_with_gtc():
    a, b = GTC.ureal(0.3, 0.01, 7), GTC.ureal(1.7, 0.02, 12)
    names = ("sqrt", "exp", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
    expected = {f"{name}(a / b)": getattr(GTC, name)(a / b) for name in names} | {
        "ln(a) · b": GTC.log(a) * b,
        "atan2(a, -b)": GTC.atan2(a, -b),
        "hypot(a, b)": GTC.sqrt(a * a + b * b),
        "abs(a − b)": b - a,
        "-a^2 + b**-a - 2^3^a": -(a**2) + b**-a - 2 ** (3**a),
        "(a - b)^3 / b / 2e-1": (a - b) ** 3 / b / 0.2,
        "degrees(a) - radians(b) * pi": a * 180 / np.pi - b * np.pi**2 / 180,
    }
    for formula, number in expected.items():
        found = budget(formula, a={"value": 0.3, "u": 0.01, "dof": 7}, b={"value": 1.7, "u": 0.02, "dof": 12})
        assert [found.outputs["y"][key] for key in ("value", "u", "dof")] == pytest.approx(
            [number.x, number.u, number.df]
        )
        assert found.outputs["y"]["k"] == pytest.approx(stats.t.ppf(0.975, number.df))


def test_a_shared_source_cancels_or_adds():
    model = {
        "outputs": {"ratio": "a / b", "total": "a + b", "twice": "2 * total"},
        "inputs": {"a": {"value": "10 V", "u": 0.01}, "b": {"value": "-4 V", "u": "10 mV"}},
        "shared": {
            "gain": {"u": "1%", "inputs": ["a", "b"]},
            "zero": {"uniform": "30 mV", "inputs": {"a": 1, "b": -1}},
        },
    }
    found = evaluate(model, draws=0).outputs
    assert found["ratio"]["budget"]["gain"] == pytest.approx(0, abs=1e-15)
    assert found["twice"]["budget"] == pytest.approx({"a": 0.02, "b": 0.02, "gain": 0.12, "zero": 0})


def test_failed_linearisation_is_warned_of_and_seeded():
    found = budget("x^2", 100_000, x={"value": 0, "u": 1})
    check = found.outputs["y"]["monte_carlo"]
    assert (check["value"], check["u"]) == pytest.approx((1, 2**0.5), rel=0.03)
    assert "Linearisation fails" in found.warnings[0]
    assert check == budget("x^2", 100_000, x={"value": 0, "u": 1}).outputs["y"]["monte_carlo"]
    assert "In 16 % of" in budget("sqrt(x)", 100_000, x={"value": 1, "u": 1}).warnings[0]
    assert not budget("x - z", 10_000, x={"value": 1e7, "u": 1e-9}, z={"value": 1e7, "u": 0}).warnings


def test_stored_quantities_keep_their_correlations(tmp_path, networks):
    results = {}
    for name in ("network", "later"):
        results[name] = adjust.read(
            networks / f"monitoring/{name}.toml", instruments={"precise": {"serial": "7"}}
        ).adjust()
        results[name].write(tmp_path / f"{name}.nc")

    def stored(file, quantity, **keys):
        return {"file": tmp_path / file, "quantity": quantity, **keys}

    inputs = {f"{axis}{point}": stored("network.nc", f"D{point}.{axis}") for axis in "en" for point in "16"}
    found = budget("hypot(e1 - e6, n1 - n6)", **inputs).outputs["y"]
    line = results["network"].between("D1", "D6")
    assert (found["value"], found["u"]) == pytest.approx((line.distance, line.sigma_distance))

    moved = budget("b - a", a=stored("network.nc", "D1.n", unit="mm"), b=stored("later.nc", "D1.n", unit="mm"))
    own, shared = 0, 0
    for sign, result in zip((1, -1), results.values(), strict=True):
        shares = {source: 1e3 * axes["n"] for source, axes in result.budget("D1").items()}
        instrument = [shares.pop(source) for source in ("precise.scale", "precise.additive")]
        own, shared = own + sum(share**2 for share in shares.values()), shared + sign * np.array(instrument)
    assert moved.outputs["y"]["u"] == pytest.approx((own + shared @ shared) ** 0.5)

    results["network"].write(tmp_path / "copy.nc")
    with pytest.raises(adjust.InputError, match="rest on the same readings"):
        budget("b - a", a=stored("network.nc", "D1.n"), b=stored("copy.nc", "D1.n"))


def test_a_certificate_gives_its_own_covariance(tmp_path, networks):
    jobs = shutil.copytree(networks / "calibration", tmp_path / "jobs")
    tmp_path = jobs / "certificates"
    adjust.calibrate(jobs, tmp_path, pages=False, workers=1)
    inputs = {
        "K": {"file": tmp_path / "edm-2025.nc", "quantity": "additive_correction"},
        "R": {"file": tmp_path / "edm-2025.json", "quantity": "scale_correction"},
    }
    with xr.open_dataset(tmp_path / "edm-2025.nc") as certificate:
        terms, covariance = np.array([1, 400]), certificate.covariance.to_numpy()[:2, :2]
    assert budget("K + 400 * R", **inputs).outputs["y"]["u"] ** 2 == pytest.approx(terms @ covariance @ terms)


INPUTS = "[inputs]\na = { value = 1, u = 0.1 }\nb = { value = 2, u = 0.1 }\nc = { value = 3, u = 0.1 }\n"


@pytest.mark.parametrize(
    ("formula", "more", "message"),
    [
        (
            "sqrt(a - b)",
            "",
            "b.toml:2: outputs.y: 'sqrt(a - b)' has no finite value at these inputs, where it is sqrt(-1)",
        ),
        ("c / (b - 2 * a)", "", "where it is 3 / 0"),
        ("9^9^9^9", "", "no finite value"),
        ("sqrt(a - 1)", "", "no finite derivative by a"),
        ("__import__('os').getcwd()", "", "no function '__import__'"),
        ("a.real", "", "expected one of + - * / ^ at '.real'"),
        ("a if b else c", "", "at 'if b else c'"),
        ("2 a", "", "expected one of"),
        ("(a + b", "", "ends where ')' is expected"),
        ("(" * 500 + "a" + ")" * 500, "", "nested"),
        ("log(a)", "", "ln or log10"),
        ("e * a", "", "'e' is not an input"),
        ("hypot(a)", "", "takes 2 arguments"),
        ("a", "[correlations]\na.b = 0.9\nb.c = 0.9\n", "b.toml:7: correlations: those of a, b, c cannot all hold"),
        ("a", "[correlations]\na.b = 1.5\n", "from -1 to 1"),
        ("a", "[correlations]\na.d = 0.5\n", "no input 'd'"),
        ("d", "d = { value = 1 }\n", "b.toml:7: inputs.d: it has no uncertainty"),
        ("d", "d = { value = 1, U = 2 }\n", "its k or its confidence"),
        ("d", "d = { value = 1, u = -2 }\n", "cannot be negative"),
        ("d", "d = { value = 1, unifrom = 2 }\n", "did you mean 'uniform'"),
        ("d", "d = { readings = [1.5] }\n", "one reading"),
        ("d", "d = { readings = [1.5, 1.5] }\n", "all the same"),
        ("d", 'd = { readings = "none.csv" }\n', "cannot read"),
        ("sin(d)", 'd = { value = "30 deg", u = 1 }\n', "needs radians"),
        ("a * (1 + d)", 'd = { value = "3 ppm", u = 1 }\n', "mixes a plain 1 and ppm"),
        ("d + f", 'd = { value = "3 m", u = 1 }\nf = { value = "3 mm", u = 1 }\n', "mixes m and mm"),
    ],
)
def test_faults_are_named(command, formula, more, message):
    Path("b.toml").write_text(f'[outputs]\ny = "{formula}"\n{INPUTS}{more}')
    found = command("evaluate", "b.toml")
    assert found.status == 2 and message in found.err


@pytest.mark.parametrize(
    ("formula", "unit", "units", "warning"),
    [
        ("a / b", "A", ("V", "kΩ"), "a factor of 0.001 to be in A"),
        ("a^2 / b", "mW", ("V", "Ω"), "a factor of 1000 to be in mW"),
        ("a * b", "V", ("V", "%"), "a factor of 0.01 "),
        ("atan(a / b)", "deg", ("m", "m"), "a factor of 57.2958 "),
        ("a + 2 * b", "m", ("m", "mm"), "different units"),
        ("b * sin(a / 2)", "m", ("deg", "m"), "not in radians"),
        ("b * sin(radians(a))", "m", ("gon", "m"), "not in degrees"),
        ("a / b", "mA", ("V", "kΩ"), None),
        ("a / b / 1000", "A", ("V", "kΩ"), None),
        ("1 / (2 * pi * a * b)", "kHz", ("kΩ", "µF"), None),
        ("sqrt(a^2 + b^2) + 1/2 - 3", "mm", ("mm", "mm"), None),
        ("b * cos(a * pi / 180)", "mm", ("deg", "mm"), None),
        ("degrees(atan2(a, b))", "°", ("mm", "mm"), None),
        ("a * b", "N", ("kg", "m/s²"), None),
    ],
)
def test_a_missing_factor_of_units_is_warned_of(formula, unit, units, warning):
    inputs = {name: {"value": 0.7, "u": 0.001, "unit": own} for name, own in zip("ab", units, strict=True)}
    found = evaluate({"outputs": {"y": {"formula": formula, "unit": unit}}, "inputs": inputs}, draws=0)
    assert warning in found.warnings[0] if warning else not found.warnings


@pytest.mark.parametrize("value", ["22l.5", "1.5 x10^3", "4k7", "1.50(3)", "1.5 ± 0.1", "12°30'"])
def test_the_rest_of_a_number_is_not_a_unit(value):
    with pytest.raises(adjust.InputError, match="expected a number"):
        budget("a", a={"value": value, "u": 0.1})


def test_a_reliability_whose_square_vanishes_is_refused():
    with pytest.raises(adjust.InputError, match="reliability"):
        budget("a", a={"value": 1, "u": 0.1, "reliability": 1e-200})


def test_a_size_in_kelvins_serves_degrees_celsius():
    assert budget("a", a={"value": "20 °C", "u": "50 mK"}).outputs["y"]["u"] == pytest.approx(0.05)
