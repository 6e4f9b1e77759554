"""Control that two epochs have in common cancels. The surveys are simulated, and the formulas dense."""

from itertools import combinations, pairwise, permutations

import numpy as np
import pandas as pd
import pytest

import adjust
from adjust.network import upstream
from tests.textbook import SI, observe, point_table

CONTROL, NEW = list("ABCDE"), list("PQ")
NAMES = CONTROL + NEW
_mixing = np.random.default_rng(0).normal(0, 8e-3, (5, 5))
CLUSTER = _mixing @ _mixing.T + 1e-5 * np.eye(5)
INDEPENDENT = np.diag(np.diag(CLUSTER))


def levelling(pairs, random, sigma=1e-3):
    """All true heights are 0."""
    table = pd.DataFrame(pairs, columns=["from", "to"])
    return table.assign(kind="level", value=random.normal(0, sigma, len(table)), sigma=sigma)


def lines(held):
    return [*((name, new) for name in held for new in NEW), tuple(NEW)]


def design(pairs):
    return np.array([[(name == to) - (name == start) for name in NAMES] for start, to in pairs], dtype=float)


def weighted(held, covariance, errors, random, estimator="gls", **keys):
    rows = [CONTROL.index(name) for name in held]
    sigma = np.sqrt(np.diag(covariance))
    given = pd.DataFrame({"kind": "coordinate", "from": list(held), "h": errors[rows], "sigma": sigma[rows]})
    pairs = [
        (f"{CONTROL[i]}.h", f"{CONTROL[j]}.h", covariance[i, j] / sigma[i] / sigma[j]) for i, j in combinations(rows, 2)
    ]
    table = pd.concat([levelling(lines(held), random), given.assign(id=list(held))], ignore_index=True)
    correlations = pd.DataFrame(pairs, columns=["first", "second", "correlation"])
    return adjust.Network(table, correlations=correlations, **SI, **keys).adjust(estimator=estimator)


def dense_difference(subsets, covariance, weights=None):
    """The covariance of P's and Q's change, from each epoch's gain on its readings and on the control."""
    on_control, own = [], 0
    for k, held in enumerate(subsets):
        rows, levels = [CONTROL.index(name) for name in held], design(lines(held))
        count = len(levels)
        matrix, errors = np.vstack([levels, np.eye(7)[rows]]), 1e-6 * np.eye(count + len(rows))
        errors[count:, count:] = (weights[k] if weights else covariance)[np.ix_(rows, rows)]
        matrix = matrix[:, matrix.any(axis=0)]
        gain = np.linalg.solve(matrix.T @ np.linalg.solve(errors, matrix), np.linalg.solve(errors, matrix).T)[-2:]
        own += 1e-6 * gain[:, :count] @ gain[:, :count].T
        on_control.append(gain[:, count:] @ np.eye(5)[rows])
    change = on_control[1] - on_control[0]
    return own + change @ covariance @ change.T


def assert_sigmas(found, expected):
    np.testing.assert_allclose(found.dataset["sigma_dh"].sel(point=NEW) ** 2, np.diag(expected), rtol=1e-6)
    assert found.summary["defect"] == 0 and not any("control" in warning for warning in found.warnings)


def control_errors(covariance, random):
    return np.linalg.cholesky(covariance) @ random.normal(size=5)


@pytest.mark.parametrize("subsets", [("ABCDE", "ABCDE"), ("ABCDE", "EDCBA"), ("ABCDE", "DB"), ("C", "ABC")])
def test_a_cluster_cancels(subsets):
    random = np.random.default_rng(1)
    errors = control_errors(CLUSTER, random)
    found = adjust.compare(*(weighted(held, CLUSTER, errors, random) for held in subsets))
    assert_sigmas(found, dense_difference(subsets, CLUSTER))


@pytest.mark.parametrize("estimators", [("gls", "gls"), ("weighted", "weighted"), ("gls", "weighted")])
@pytest.mark.parametrize("identity", [{}, {"id": "campaign"}])
@pytest.mark.parametrize("subsets", [("ABCDE", "ABCDE"), ("ABCD", "BC")])
def test_a_shared_error_on_the_control_cancels(subsets, identity, estimators):
    random, whole = np.random.default_rng(2), INDEPENDENT + 0.03**2
    shared = {"GNSS": {"additive_sigma": "30 mm", "where": {"kind": "coordinate"}, **identity}}
    errors = control_errors(whole, random)
    epochs = [
        weighted(held, INDEPENDENT, errors, random, estimator, shared=shared)
        for held, estimator in zip(subsets, estimators, strict=True)
    ]
    # A common shift changes no weight, so both estimators have one gain.
    assert_sigmas(adjust.compare(*epochs), dense_difference(subsets, whole))


def test_control_that_is_measured_anew_does_not_cancel():
    random = np.random.default_rng(3)
    epochs = [weighted("ABC", CLUSTER, control_errors(CLUSTER, random), random) for _ in range(2)]
    expected = np.hypot(*(epoch.points.sigma_h["P"] for epoch in epochs))
    assert adjust.compare(*epochs).dataset["sigma_dh"].sel(point="P") == pytest.approx(expected)


@pytest.mark.parametrize(("covariance", "exact"), [(CLUSTER, False), (INDEPENDENT, True)])
def test_a_correlation_that_neither_epoch_states_is_warned_of(covariance, exact):
    random = np.random.default_rng(4)
    errors = control_errors(covariance, random)
    found = adjust.compare(*(weighted(held, covariance, errors, random) for held in ("ABC", "BCD")))
    assert any("not exact" in warning for warning in found.warnings) != exact


def earlier_result(random):
    """A line from the fixed O through the control, whose errors add up along it."""
    table = levelling(list(pairwise("OABCDE")), random, 0.02)
    result = adjust.Network(table, pd.DataFrame({"id": ["O"], "h": 0.0, "fix": "h"}), **SI).adjust()
    return result, 0.02**2 * np.minimum.outer(np.arange(1, 6), np.arange(1, 6))


@pytest.mark.parametrize(
    ("subsets", "whole"),
    [(("ABC", "CDE"), 150), (("AB", "DE"), 150), (("ABCDE", "DB"), 150), (("ABCDE", "DB"), 0), (("C", "BCE"), 0)],
)
def test_different_points_of_one_earlier_result_cancel(monkeypatch, subsets, whole):
    monkeypatch.setattr(upstream, "WHOLE", whole)
    random = np.random.default_rng(5)
    control, covariance = earlier_result(random)
    epochs = [adjust.Network(levelling(lines(held), random), control=control, **SI).adjust() for held in subsets]
    assert_sigmas(adjust.compare(*epochs), dense_difference(subsets, covariance))


def test_an_epoch_may_reach_a_fixed_point_of_the_earlier_result_that_the_other_does_not():
    random = np.random.default_rng(6)
    control = earlier_result(random)[0]
    epochs = [adjust.Network(levelling(lines(held), random), control=control, **SI).adjust() for held in ("OAB", "AB")]
    assert adjust.compare(*epochs).summary["defect"] == 0


@pytest.mark.slow
def test_simulated_changes_scatter_as_stated():
    random, squares = np.random.default_rng(7), []
    for _ in range(100):
        errors = control_errors(CLUSTER, random)
        found = adjust.compare(*(weighted(held, CLUSTER, errors, random) for held in ("ABCDE", "BCD")))
        squares.append(float((found.dataset["dh"] / found.dataset["sigma_dh"]).sel(point="P")) ** 2)
    # The 99.9 % bounds of χ² over 100 degrees of freedom.
    assert 0.60 < np.mean(squares) < 1.53


def test_a_slight_correlation_leaves_the_ellipses_as_they_were():
    at = {"A": (0, 0), "B": (500, 0), "C": (500, 400), "D": (0, 400), "E": (250, 150), "F": (200, 600)}
    given = {"e": [0.004, 499.99, 500.006, -0.003], "n": [0.002, 0.007, 399.992, 400.004]}
    given = pd.DataFrame({"kind": "coordinate", "from": list("ABCD"), "cov_ee": 1e-4, "cov_nn": 1e-4, **given})

    def epoch(seed, covariance, move):
        now = {name: np.add(place, (move * (name in "EF"), 0)) for name, place in at.items()}
        table = observe(now, [("distance", *pair) for pair in combinations(at, 2)], np.random.default_rng(seed))
        return adjust.Network(pd.concat([table, given.assign(cov_en=covariance)]), point_table(at), **SI).adjust()

    plain, slight = (adjust.compare(epoch(1, size, 0), epoch(2, size, 0.008)) for size in (0.0, 1e-7))
    assert slight.moved == ["E", "F"]
    np.testing.assert_allclose(slight.dataset["confidence_major"], plain.dataset["confidence_major"], rtol=1e-3)
    assert slight.dataset["confidence_major"].sel(point="A") == pytest.approx(1.7e-3, abs=0.1e-3)


@pytest.mark.parametrize("mistake", ["height", "name", "control"])
def test_an_epoch_whose_mistake_was_dealt_with_can_be_compared(mistake):
    at = dict(zip("ABCDEF", np.random.default_rng(8).uniform(0, [400, 400, 30], (6, 3)), strict=True))
    sights = [(kind, *pair) for pair in permutations(at, 2) for kind in ("direction", "zenith", "slope")]
    points, random = point_table(at, fix=dict.fromkeys("ABCD", "enh")), np.random.default_rng(9)
    first = adjust.Network(observe(at, sights, random), points, **SI).adjust()
    table = observe(at | {"F": at["F"] + [0.02, 0, 0]}, sights, random).assign(hi=0.0, ht=0.0)
    if mistake == "height":
        table.loc[table["from"] == "E", "hi"] = 0.1
    elif mistake == "name":
        table.loc[(table["from"] == "A") & (table["to"] == "E"), "to"] = "C"
    else:
        points.loc[points["id"] == "D", "e"] += 0.2
    second = adjust.Network(table, points, **SI).adjust(snoop=True)
    assert second.summary["blunders"] == 1
    found = adjust.compare(first, second)
    assert found.moved == ["F"] and found.dataset["de"].sel(point="F") == pytest.approx(0.02, abs=3e-3)
