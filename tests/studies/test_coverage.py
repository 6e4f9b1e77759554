"""Simulated coverage against non-linear adjustments and dense formulas that share no code with it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import adjust
from adjust.cli import main
from adjust.report.text import text_report
from adjust.studies import draws
from tests.textbook import SI, adjust_densely, observe, point_table

ROOT = Path(__file__).parents[2]
TRUTH = {"A": [0, 0], "B": [900, 50], "C": [1000, 800], "D": [80, 950], "E": [450, 400], "F": [1700, 500]}
LINES = [("distance", a, b) for a in TRUTH for b in TRUTH if a != b]
EDM = {"instruments": {"EDM": {"additive_sigma": "2 mm", "scale_sigma": "3 ppm"}}}
FIXED = {"A": "en", "B": "en"}


def network(random=None, settings=EDM, **columns):
    return adjust.Network(observe(TRUTH, LINES, random), point_table(TRUTH, **columns), **(SI | settings))


def shared_errors(computed, _=None):
    return 1e-6 * np.eye(len(computed)) + 4e-6 + 9e-12 * np.outer(computed, computed)


def assert_holds(study, region="plan"):
    facts, data = study.summary, study.dataset
    assert abs(facts[f"coverage_{region}"] - facts["confidence"]) < 0.01
    np.testing.assert_allclose(data[f"rms_{region}"], data[f"sigma_{region}"], rtol=0.04)


def test_agrees_with_non_linear_adjustments():
    truth, count, random = np.array(list(TRUTH.values()), float), 6000, np.random.default_rng(1)
    incidence = np.array([[(name == b) - (name == a) for name in TRUTH] for _, a, b in LINES], float)
    exact = np.linalg.norm(incidence @ truth, axis=1)
    additive, scale = random.normal(0, 2e-3, (count, 1)), random.normal(0, 3e-6, (count, 1))
    readings = exact * (1 + scale) + additive + random.normal(0, 1e-3, (count, len(exact)))
    study, full = adjust.simulate(network(fix=FIXED), draws=count), shared_errors(exact)
    for method, errors in (("", full), ("conventional_", np.diag(np.diag(full)))):
        at, weights = np.tile(truth, (count, 1, 1)), np.linalg.inv(errors)
        at[:, 2:] += 0.5
        for _ in range(3):
            lines = incidence @ at
            lengths = np.linalg.norm(lines, axis=2)
            design = (incidence[:, 2:, None] * (lines / lengths[..., None])[:, :, None]).reshape(count, -1, 8)
            weighted = design.transpose(0, 2, 1) @ weights
            stated = np.linalg.inv(weighted @ design)
            at[:, 2:] += (stated @ weighted @ (readings - lengths)[..., None]).reshape(count, 4, 2)
        blocks = np.stack([stated[:, k : k + 2, k : k + 2] for k in range(0, 8, 2)], axis=1)
        missed = (at - truth)[:, 2:]
        held = np.einsum("dpi,dpij,dpj->dp", missed, np.linalg.inv(blocks), missed) < 5.991
        sampling = held.mean(axis=1).std() / count**0.5
        assert study.summary[f"{method}coverage_plan"] == pytest.approx(held.mean(), abs=4 * sampling)
        assert study.summary[f"{method}coverage_sigma_plan"] == pytest.approx(sampling, rel=0.15)
        data = study.dataset
        np.testing.assert_allclose(data[f"{method}sigma_plan"] ** 2, np.einsum("pii->p", blocks[0]), rtol=1e-4)
        np.testing.assert_allclose(data[f"{method}rms_plan"], np.sqrt(2 * np.mean(missed**2, axis=(0, 2))), rtol=0.04)
    assert_holds(study)
    assert study.summary["conventional_coverage_plan"] < 0.8


def test_a_free_network_agrees_with_dense_formulas():
    readings, unknowns = observe(TRUTH, LINES), [f"{point}.{axis}" for point in TRUTH for axis in "en"]
    weights = np.diag(1 / np.diag(shared_errors(readings["value"].to_numpy())))
    dense = adjust_densely(
        readings, {k: np.array(v, float) for k, v in TRUTH.items()}, unknowns, shared_errors, weights=weights
    )
    study = adjust.simulate(network())
    assert_holds(study)
    for name, matrix, tolerance in (
        ("rms", dense.covariance, 0.04),
        ("sigma", dense.gain @ np.linalg.inv(weights) @ dense.gain.T, 1e-4),
    ):
        expected = np.sqrt(np.diag(matrix).reshape(-1, 2).sum(axis=1))
        np.testing.assert_allclose(study.dataset[f"conventional_{name}_plan"], expected, rtol=tolerance)


def test_ellipses_that_are_too_small_are_caught(monkeypatch):
    entries = draws.Covariance.entries
    monkeypatch.setattr(draws.Covariance, "entries", lambda self, *pairs: 0.8 * entries(self, *pairs))
    study = adjust.simulate(network(fix=FIXED))
    assert study.summary["coverage_plan"] == pytest.approx(1 - 0.05**0.8, abs=0.01)
    assert "MORE" in text_report(study)


@pytest.mark.parametrize(
    ("settings", "columns", "points"),
    [
        (EDM, {"datum": FIXED}, 6),
        (EDM, {"fix": {"A": "en", "D": "e"}}, 5),
        (EDM | {"confidence": 0.99}, {f"sigma_{axis}": dict.fromkeys("ABC", 5e-3) for axis in "en"}, 6),
        ({"instruments": {"EDM": {"estimate": ["additive", "scale"], "centring_sigma": "1 mm"}}}, {"fix": FIXED}, 4),
    ],
)
def test_datums_and_parameters(settings, columns, points):
    study = adjust.simulate(network(np.random.default_rng(0), settings, **columns))
    assert_holds(study)
    assert study.summary["points_plan"] == points
    assert np.abs(study.dataset["coverage_plan"] - study.summary["confidence"]).max() < 0.012


def test_upstream_control():
    control = network(np.random.default_rng(0), fix=FIXED).adjust()
    truth = TRUTH | {"N": [1300, 1300]}
    readings = observe(truth, [("distance", name, "N") for name in "CDEF"], np.random.default_rng(1))
    study = adjust.simulate(adjust.Network(readings, point_table({"N": truth["N"]}), control=control, **SI))
    assert_holds(study)
    assert study.dataset["point"].values.tolist() == ["N"]


def test_correlated_heights():
    """The mean of two readings of 1 mm that correlate by 0.8 errs by √0.9 mm, and is conventionally given √0.5."""
    readings = pd.DataFrame({"from": "A", "to": "B", "level": [1.0, 1.001], "sigma": "1 mm", "id": ["a", "b"]})
    pairs = pd.DataFrame({"first": ["a"], "second": ["b"], "correlation": [0.8]})
    points = pd.DataFrame({"id": ["A"], "h": [0.0], "fix": ["h"]})
    study = adjust.simulate(adjust.Network(readings, points, correlations=pairs), draws=20_000)
    assert_holds(study, "h")
    assert study.summary["sigma_h"] == pytest.approx(0.9**0.5 * 1e-3)
    assert study.summary["conventional_sigma_h"] == pytest.approx(0.5**0.5 * 1e-3)
    # 2Φ(1.96·√(5/9)) − 1
    assert study.summary["conventional_coverage_h"] == pytest.approx(0.856, abs=0.008)
    assert study.summary["coverage_plan"] is None


@pytest.mark.parametrize("settings", [{}, EDM])
def test_a_posteriori_draws_have_the_scaled_errors(settings):
    readings = observe(TRUTH, LINES, np.random.default_rng(0)).assign(sigma=2e-4)
    surveyed = adjust.Network(readings, point_table(TRUTH, fix=FIXED), variance="aposteriori", **SI, **settings)
    study, stated = adjust.simulate(surveyed), surveyed.adjust().dataset.sel(point=list("CDEF"))
    assert_holds(study)
    np.testing.assert_allclose(study.dataset["sigma_plan"], np.hypot(stated["sigma_e"], stated["sigma_n"]))
    if not settings:
        assert study.summary["conventional_rms_plan"] == pytest.approx(study.summary["rms_plan"])
        assert study.summary["conventional_sigma_plan"] == pytest.approx(study.summary["sigma_plan"])


def test_the_seed_alone_decides(monkeypatch):
    surveyed = network(fix=FIXED)
    first, other = (adjust.simulate(surveyed, draws=300, seed=seed).summary for seed in (5, 6))
    monkeypatch.setattr(draws, "WORK", 500)
    assert adjust.simulate(surveyed, draws=300, seed=5).summary == pytest.approx(first)
    assert other["rms_plan"] != first["rms_plan"]


@pytest.mark.parametrize("keywords", [{"draws": 0}, {"draws": 2.5}, {"seed": -1}, {"seed": None}])
def test_bad_arguments(keywords):
    with pytest.raises(adjust.InputError, match="whole number"):
        adjust.simulate(network(), **keywords)


def test_the_documented_command(tmp_path, capsys):
    outputs = [word for name in ("c.nc", "c.json") for word in ("-o", str(tmp_path / name))]
    assert main(["simulate", str(ROOT / "networks/monitoring/network.toml"), *outputs]) == 0
    facts = json.loads((tmp_path / "c.json").read_text())["summary"]
    assert facts["draws"] == 5000 and 0.94 < facts["coverage_plan"] < 0.96
    with xr.open_dataset(tmp_path / "c.nc") as stored:
        assert float(stored["coverage_plan"].mean()) == pytest.approx(facts["coverage_plan"])
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  ellipses")]
    assert len(rows) == 2 and all(row in (ROOT / "docs/coverage.md").read_text() for row in rows)


def test_a_plan_is_simulated_at_its_rough_coordinates(capsys):
    project = str(Path(__file__).parents[2] / "networks/plan/network.toml")
    assert main(["run", project]) == 2 and "adjust plan" in capsys.readouterr().err
    assert main(["simulate", project, "--draws", "2000", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert 0.93 < document["summary"]["coverage_plan"] < 0.97 and not document["warnings"]
    planned = adjust.plan(project).dataset
    for name, point in document["points"].items():
        stated = planned.sel(point=name)
        assert point["rms_plan"] == pytest.approx(float(np.hypot(stated.sigma_e, stated.sigma_n)), rel=0.06)
