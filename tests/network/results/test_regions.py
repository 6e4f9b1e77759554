"""Confidence regions, and the a posteriori sigmas behind them. All surveys are simulated."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import adjust
from adjust.core.regions import circle_factor
from benchmarks import regions as study
from tests.textbook import SI, observe, point_table

TRUTH = {"A": (0, 0), "B": (500, 0), "C": (500, 400), "D": (0, 400), "E": (250, 150), "F": (200, 600)}
SIZES = [f"confidence_{name}" for name in ("major", "minor", "h", "radius")]


def test_the_circle_agrees_with_the_polynomial_of_ngs():
    ratio = np.linspace(0, 1, 5001)
    polynomial = 1.960790 + 0.004071 * ratio + 0.114276 * ratio**2 + 0.371625 * ratio**3
    assert circle_factor(ratio, 1e12, 0.95) == pytest.approx(polynomial, rel=2e-3)
    assert circle_factor(ratio, 1e12, 0.95)[::7] == pytest.approx(circle_factor(ratio[::7], 1e12, 0.95), rel=1e-6)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999999])
@pytest.mark.parametrize("ratio", [0.01, 0.3, 0.8])
def test_the_circle_holds_its_level(confidence, ratio):
    radius = circle_factor(np.array([ratio]), 1e12, confidence)[0]

    def beyond(y):
        return stats.norm.pdf(y) * stats.chi2.sf(radius**2 - (ratio * y) ** 2, 1)

    assert integrate.quad(beyond, -9, 9, epsabs=0, epsrel=1e-7)[0] == pytest.approx(1 - confidence, rel=1e-4)


@pytest.mark.parametrize("dof", [1, 3, 50])
def test_flat_and_round_ellipses_have_the_circles_of_t_and_f(dof):
    expected = [stats.t.ppf(0.995, dof), np.sqrt(2 * stats.f.ppf(0.99, 2, dof))]
    assert circle_factor(np.array([0.0, 1.0]), dof, 0.99) == pytest.approx(expected, rel=1e-6)


def noisy(network, seed=0):
    readings = network.observations
    readings["value"] += np.random.default_rng(seed).normal(0, readings["sigma"])
    return network.replace(observations=readings)


@pytest.mark.parametrize(("variance", "dof"), [("apriori", 1e9), ("aposteriori", 10)])
def test_wholly_stated_and_wholly_estimated_variances_have_exact_regions(variance, dof):
    points = noisy(study.network("levelled", 10, 0)).replace(confidence=0.99).adjust(variance=variance).points
    for axis in ("major", "minor"):
        expected = points[f"ellipse_{axis}"] * np.sqrt(2 * stats.f.ppf(0.99, 2, dof))
        assert points[f"confidence_{axis}"].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-5)
    assert points["confidence_h"].to_numpy() == pytest.approx(points["sigma_h"].to_numpy() * stats.t.ppf(0.995, dof))
    assert not points.loc["A", SIZES].any()


def test_a_plan_has_regions_and_a_levelling_has_only_intervals():
    lines = pd.DataFrame({"from": ["A"], "to": "B", "level": 1.5, "sigma": "2 mm"})
    network = adjust.Network(lines, pd.DataFrame({"id": ["A", "B"], "h": [100.0, 101.5], "fix": ["h", ""]}))
    for data in (network.adjust().dataset, adjust.plan(network).dataset):
        assert float(data["confidence_h"].sel(point="B")) == pytest.approx(1.959964 * 2e-3)
        assert data["confidence_radius"].isnull().all()


@pytest.mark.parametrize("layout", study.LAYOUTS)
def test_partly_estimated_regions_agree_with_dense_formulas(layout):
    assert study.Study(study.network(layout, 10, 1.0)).mismatch("aposteriori", 3.0, seed=1) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("dof", study.DOFS)
@pytest.mark.parametrize("shared", study.SHARED.values())
@pytest.mark.parametrize("layout", ["distances", "control"])
def test_the_regions_hold_the_truth(layout, shared, dof):
    drawn = study.Study(study.network(layout, dof, shared))
    for variance, wrong in (("apriori", 1.0), ("aposteriori", 1.0), ("aposteriori", 3.0)):
        coverage = drawn.coverage(variance, wrong, 4000)
        assert np.all((coverage > 93) & (coverage < 98))


def weighted_control(seed=0, **keys):
    """The distances are good to 1 mm and stated as 3 mm. A and B are good to their stated 10 mm."""
    random = np.random.default_rng(seed)
    table = observe(TRUTH, [("distance", *pair) for pair in combinations(TRUTH, 2)] * 2, random).assign(sigma=3e-3)
    sigma = {"A": 0.01, "B": 0.01}
    given = {name: place + random.normal(0, 0.01, 2) for name, place in TRUTH.items()}
    return adjust.Network(table, point_table(given, sigma_e=sigma, sigma_n=sigma), **SI, **keys)


def sigma_of_the_mean(result):
    return result.covariance(["A", "B"]).sel(row=["A.e", "B.e"], column=["A.e", "B.e"]).values.mean() ** 0.5


@pytest.mark.parametrize("estimator", ["gls", "weighted"])
@pytest.mark.parametrize("keys", [{}, {"instruments": {"E": {"additive_sigma": "0.5 mm"}}}])
def test_weighted_control_keeps_its_sigmas(estimator, keys, tmp_path):
    result = weighted_control(**keys).adjust(variance="aposteriori", estimator=estimator)
    assert 0.03 < result.summary["reading_variance_factor"] < 0.25
    result.write(tmp_path / "result.nc")
    reopened = adjust.open_result(tmp_path / "result.nc")
    for one in (result, reopened):
        assert sigma_of_the_mean(one) == pytest.approx(0.01 / 2**0.5)
    pd.testing.assert_frame_equal(reopened.points, result.points)


def test_the_factor_is_that_of_restricted_maximum_likelihood_with_correlated_control():
    network = weighted_control()
    points = network.points.assign(sigma_e=np.nan, sigma_n=np.nan)
    control = points.loc[["A", "B"], ["e", "n"]].reset_index(names="from")
    control = control.assign(kind="coordinate", cov_ee=4e-6, cov_nn=4e-6, cov_en=2e-6)
    network = network.replace(points=points, observations=pd.concat([network.observations, control]))
    stated = network.adjust()
    design, own = stated.system().design.toarray(), stated.system().own_covariance.toarray()
    residuals, scaled = stated.observations["residual"], (stated.observations["kind"] == "distance").to_numpy()
    assert np.count_nonzero(own) == len(own) + 4

    def covariance(log_factor):
        return own * np.exp(log_factor * scaled)

    def deviance(log_factor):
        weights = np.linalg.inv(covariance(log_factor))
        normal = design.T @ weights @ design
        left = weights - weights @ design @ np.linalg.solve(normal, design.T @ weights)
        return np.linalg.slogdet(normal)[1] - np.linalg.slogdet(weights)[1] + residuals @ left @ residuals

    best = optimize.minimize_scalar(deviance, bounds=(-6, 6)).x
    result = network.adjust(variance="aposteriori")
    assert result.summary["reading_variance_factor"] == pytest.approx(np.exp(best), rel=1e-3)
    assert result.system().own_covariance.toarray() == pytest.approx(covariance(best), rel=1e-3, abs=1e-15)


def test_sound_control_is_not_suspect_where_the_readings_beat_their_sigmas():
    """A–B is given 27 mm long, which is 1.9 of its sigmas. Over the readings' factor, that would be suspect."""
    network = weighted_control()
    points = network.points
    points.loc[["A", "B"], "e"] = 0.0, 500.027
    result = network.replace(points=points).adjust(variance="aposteriori", snoop=True)
    assert (result.summary["blunders"], result.summary["suspects"], result.summary["suspect_groups"]) == (0, 0, 0)
    assert result.observations.query("kind == 'coordinate'")["tau"].abs().max() == pytest.approx(1.9, abs=0.25)
    assert sigma_of_the_mean(result) == pytest.approx(0.01 / 2**0.5)


def test_gama_input_keeps_its_rule_through_replace_and_conversion(tmp_path):
    losses = weighted_control(variance="aposteriori").write(tmp_path / "job.gkf")
    assert any("weighted control" in loss for loss in losses)
    network = adjust.read(tmp_path / "job.gkf")
    network.write(tmp_path / "job.toml")
    for one in (network, network.replace(title="copy"), adjust.read(tmp_path / "job.toml")):
        result = one.adjust()
        assert sigma_of_the_mean(result) == pytest.approx(0.01 * (result.summary["variance_factor"] / 2) ** 0.5)


def test_variance_components_widen_the_regions_by_their_own_degrees_of_freedom():
    """The heights rest on the levelling alone, and the positions on the distances alone."""
    result = noisy(study.network("levelled", 14, 0)).adjust(variance_components=True)
    data, points = result.dataset, result.points.loc[list("CDE")]
    dof = dict(zip(data["variance_component_kind"].values, data["variance_component_redundancy"].values, strict=True))
    assert (points["confidence_h"] / points["sigma_h"]).to_numpy() == pytest.approx(
        stats.t.ppf(0.975, dof["level"]), rel=0.01
    )
    assert (points["confidence_major"] / points["ellipse_major"]).to_numpy() == pytest.approx(
        np.sqrt(2 * stats.f.ppf(0.95, 2, dof["distance"])), rel=0.01
    )


@pytest.mark.slow
def test_the_regions_of_variance_components_hold_the_truth():
    coverage = study.Study(study.network("traverse", 10, 0)).coverage_in_full(2.0, 150, variance_components=True)
    assert np.all((coverage > 91) & (coverage < 99.5))


@pytest.mark.slow
def test_three_degrees_of_freedom_with_an_edms_errors():
    """Nine distances, each draw adjusted in full. Here 2.45 σ holds the truth far less often than 95 %."""
    drawn = study.Study(study.network("distances", 3, 1.0))
    coverage = drawn.coverage_in_full(1.0, 150, variance="aposteriori")
    assert np.all((coverage > 91) & (coverage < 99.5))
