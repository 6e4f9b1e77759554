import numpy as np
import pandas as pd
import pytest
from scipy import stats

import adjust
from tests.network.quality.surveys import correlated_survey
from tests.textbook import SI, observe, point_table


def level_of(count):
    return 1 - 0.95 ** (1 / count)


def dense_parts(survey, dense):
    errors = survey.own() + survey.shared(survey.table["value"].to_numpy() - dense.residuals)
    inverse = np.linalg.inv(errors)
    return inverse, inverse - dense.gain.T @ np.linalg.pinv(dense.covariance, rcond=1e-9, hermitian=True) @ dense.gain


@pytest.mark.parametrize("fixed", [("P0", "P1", "P2"), ()])
@pytest.mark.parametrize("seed", range(2))
def test_reliability_equals_the_dense_formulas(seed, fixed, backend):
    survey = correlated_survey(seed, fixed=fixed)
    dense, data = survey.dense(), survey.network().adjust(backend=backend).dataset
    inverse, middle = dense_parts(survey, dense)
    shift = stats.norm.isf(level_of(len(inverse)) / 2) + stats.norm.ppf(0.8)
    bias = shift / np.sqrt(np.diag(middle))
    np.testing.assert_allclose(data["redundancy"], dense.redundancy, atol=1e-5)
    np.testing.assert_allclose(data["w"], dense.w, atol=1e-4)
    np.testing.assert_allclose(data["tau"], dense.w / np.sqrt(dense.weighted_squares / data.attrs["dof"]), atol=1e-4)
    np.testing.assert_allclose(data["detectable_bias"], bias, rtol=1e-4)
    np.testing.assert_allclose(
        data["estimated_blunder"] / bias, inverse @ dense.residuals / np.diag(middle) / bias, atol=1e-4
    )

    moves = dense.gain * bias
    assert np.all(
        np.abs(moves) / np.sqrt(np.diag(dense.covariance))[:, None] <= data["bias_to_noise"].to_numpy() * 1.0001
    )
    lengths = pd.DataFrame(np.hypot(moves[::2], moves[1::2]), [name[:-2] for name in dense.names[::2]])
    for row in np.flatnonzero(np.count_nonzero(survey.correlation, axis=1) == 1):
        ends = lengths.index.intersection(survey.table.loc[row, ["from", "to", "back"]])
        assert data["bias_shift"][row] == pytest.approx(max(lengths.loc[ends, row], default=0), rel=1e-3)


def test_a_control_points_test_is_the_fall_in_squares_when_it_is_released(backend):
    survey = correlated_survey(3)
    given = survey.truth | {"P1": survey.truth["P1"] + [0.004, -0.003]}
    data = survey.network(given).adjust(backend=backend).dataset
    held = survey.dense(given=given)
    for number, name in enumerate(survey.fixed):
        loose = survey.dense([name], given)
        found = data.isel(group_test=number)
        assert (found["group_test_from"], found["group_test_dof"]) == (name, 2)
        assert found["group_test_statistic"] == pytest.approx(held.weighted_squares - loose.weighted_squares, rel=1e-3)
        error = given[name][0] - loose.values[loose.names.index(f"{name}.e")]
        assert found["group_test_error_e"] == pytest.approx(error, abs=1e-6)


def test_a_fixed_point_with_very_many_sights_is_tested_by_solves():
    random = np.random.default_rng(0)
    heights = {f"P{k}": [0, 0, random.normal()] for k in range(300)} | {"A": [0, 0, 0.0], "B": [0, 0, 0.0]}
    table = observe(heights, [("level", end, f"P{k}") for end in "AB" for k in range(300)], random)
    points = pd.DataFrame({"id": ["A", "B"], "h": 0.0, "fix": "h"})
    data = adjust.Network(table, points, **SI).adjust().dataset
    gap = table["value"][:300].mean() - table["value"][300:].mean()
    np.testing.assert_allclose(data["group_test_error_h"], [gap, -gap], rtol=1e-6)
    np.testing.assert_allclose(data["group_test_statistic"], gap**2 / (2e-6 / 300), rtol=1e-6)


@pytest.mark.parametrize("covariance", [0.0, 4e-6])
def test_a_vectors_test_is_the_fall_in_squares_without_it(covariance):
    random = np.random.default_rng(1)
    pairs = [(a, b) for a in "ABCD" for b in "ABCD" if a < b]
    at = {name: random.uniform(0, 900, 3) for name in "ABCD"}
    table = pd.DataFrame([(a, b, *(at[b] - at[a] + random.normal(0, 0.003, 3))) for a, b in pairs])
    table = table.set_axis(["from", "to", "de", "dn", "dh"], axis=1)
    table = table.assign(cov_ee=9e-6, cov_nn=9e-6, cov_hh=2e-5, cov_en=covariance, cov_nh=-covariance)
    points = point_table(at, fix={"A": "enh"})
    whole = adjust.Network(table, points, **SI).adjust()
    rest = adjust.Network(table.drop(3), points, **SI).adjust()
    fall = whole.summary["weighted_squares"] - rest.summary["weighted_squares"]
    assert whole.dataset["group_test_statistic"][3] == pytest.approx(fall, rel=1e-6)
    assert list(whole.dataset["group_test_dof"]) == [3] * 6 + [0]


def test_hoepkes_blunder_ranks_first_as_in_gama(reference):
    data = adjust.read(reference / "gama" / "Hoepke_Distance_free.gkf").adjust().dataset
    worst = data.isel(observation=int(np.abs(data["tau"].to_numpy()).argmax()))
    assert (worst["from"], worst["to"]) == ("1087", "20")
    assert round(abs(float(worst["tau"])), 2) == 2.53
    assert round(1e3 * abs(float(worst["estimated_blunder"])), 1) == 16.4


@pytest.mark.parametrize("variance", ["apriori", "aposteriori"])
def test_a_blunder_of_the_detectable_size_is_found_at_the_stated_power(variance):
    survey = correlated_survey(4)
    result = survey.network().adjust(variance=variance)
    facts, dense = result.summary, survey.dense()
    # An a posteriori bias is stated for the variance factor that was found; the draws have a factor of one.
    bias = result.dataset["detectable_bias"].to_numpy() / (
        facts["variance_factor"] ** 0.5 if variance != "apriori" else 1
    )
    inverse, middle = dense_parts(survey, dense)
    draws = np.linalg.cholesky(np.linalg.inv(inverse)) @ np.random.default_rng(0).standard_normal((len(bias), 4000))
    for row in (0, 9, 25):
        errors = draws + bias[row] * np.eye(len(bias))[:, [row]]
        statistic = middle[row] @ errors / np.sqrt(middle[row, row])
        if variance == "aposteriori":
            statistic /= np.sqrt(np.sum(errors * (middle @ errors), axis=0) / facts["dof"])
        assert np.mean(np.abs(statistic) > facts["critical_value"]) == pytest.approx(0.8, abs=0.03)


def test_a_sound_large_network_raises_no_flood_of_alarms():
    facts = adjust.synthetic.generate("grid", 3000, seed=2).network().adjust().summary
    assert facts["critical_value"] == pytest.approx(stats.norm.isf(level_of(facts["observations"]) / 2))
    assert facts["suspects"] <= 1
    assert facts["suspect_groups"] == 0


def test_a_side_shot_is_uncontrolled():
    heights = {name: [0, 0, k] for k, name in enumerate("ABCD")}
    table = observe(heights, [("level", *pair) for pair in ("AB", "BC", "CA", "CD")], np.random.default_rng(0))
    result = adjust.Network(table, **SI).adjust()
    assert result.summary["uncontrolled"] == 1
    assert list(np.isnan(result.dataset["detectable_bias"])) == [False, False, False, True]
