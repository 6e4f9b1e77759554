"""Updating against the dense batch formulas, and filtering against a textbook Kalman filter."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from adjust import ErrorModel, InputError, solve


def dense(design, observed, covariance_at):
    values = np.linalg.lstsq(design, observed)[0]
    for _ in range(20):
        weight = np.linalg.inv(covariance_at(design @ values))
        covariance = np.linalg.inv(design.T @ weight @ design)
        values = covariance @ design.T @ weight @ observed
    residuals = observed - design @ values
    return values, covariance, residuals @ weight @ residuals


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_any_order_gives_the_batch_solution_with_shared_sources(order, backend):
    random = np.random.default_rng(5)
    # The first batch alone does not determine the unknowns, and the second is folded into a triangle.
    sizes = [2, 60, 7]
    designs = [random.normal(size=(size, 3)) for size in sizes]
    observed = [design @ [30, -20, 10] + random.normal(size=len(design)) for design in designs]
    owns = [np.eye(2), np.diag(random.uniform(0.5, 2, 60)), 0.6 * np.eye(7) + 0.4]
    gains = [random.integers(0, 2, (size, 2)).astype(float) for size in sizes]
    models = [
        ErrorModel(covariance=own).shared("gains", 0.02, effect=gain, relative=True)
        for own, gain in zip(owns, gains, strict=True)
    ]
    models = [models[0].shared("zero", 0.7), models[1].shared("day", 0.5), models[2].shared("zero", 0.7)]
    zero, day = np.repeat([0.7, 0, 0.7], sizes), np.repeat([0, 0.5, 0], sizes)

    def covariance_at(computed):
        effects = np.c_[zero, day, 0.02 * np.vstack(gains) * computed[:, None]]
        return linalg.block_diag(*owns) + effects @ effects.T

    values, covariance, squares = dense(np.vstack(designs), np.concatenate(observed), covariance_at)
    fit = solve(designs[order[0]], observed[order[0]], models[order[0]], backend=backend)
    for batch in order[1:]:
        fit = fit.update(designs[batch], observed[batch], models[batch])
    assert_allclose(fit.values, values, rtol=1e-9)
    assert_allclose(fit.covariance(), covariance, rtol=1e-7)
    assert (fit.weighted_squares, fit.dof) == (pytest.approx(squares), 66)
    assert_allclose(fit.residuals, observed[order[-1]] - designs[order[-1]] @ values, atol=1e-7)
    gain = covariance @ np.vstack(designs).T @ np.linalg.inv(covariance_at(np.vstack(designs) @ values))
    assert_allclose(fit.budget()["zero"], np.abs(gain @ zero), rtol=1e-6)


def test_the_recursive_mean_keeps_no_readings():
    readings = np.random.default_rng(1).normal(5, 2, 60)
    fit = solve([[1]], readings[:1])
    for reading in readings[1:]:
        fit = fit.update([[1]], [reading])
    assert (fit.values[0], fit.sigma[0]) == pytest.approx((readings.mean(), readings.std(ddof=1) / 60**0.5))
    assert len(fit._used.memory.right) <= 2


def test_two_sensors_fuse_by_their_gain():
    first = solve([[1]], [30.0], ErrorModel(2.0))
    fused = first.update([[1]], [32.0], ErrorModel(4.0))
    gain = 4 / (4 + 16)
    assert (fused.values[0], fused.sigma[0] ** 2) == pytest.approx((30 + gain * 2, (1 - gain) * 4))
    assert first.values[0] == pytest.approx(30)


def test_a_large_sparse_problem_stays_sparse():
    size = 20_000
    fit = solve(sparse.eye_array(size), np.zeros(size), ErrorModel(1.0).shared("gain", 1e-3, relative=True))
    fit = fit.update(sparse.eye_array(1, size), [3.0], ErrorModel(1.0))
    assert fit.values[:2] == pytest.approx([1.5, 0], abs=1e-5)


def test_drift_gives_the_kalman_filter_and_the_smoother_of_all_epochs():
    random, epochs, drift, sigma, offset = np.random.default_rng(2), 40, 0.3, 0.5, 0.4
    readings = np.cumsum(random.normal(0, drift, epochs)) + random.normal(0, sigma, epochs)
    spikes = [11, 25]
    readings[spikes] += [9, -12]
    errors = ErrorModel(sigma).shared("offset", offset)
    fit, mean, variance = solve([[1]], readings[:1], errors), readings[0], sigma**2
    for epoch in range(1, epochs):
        fit = fit.update([[1]], [readings[epoch]], errors, drift=drift, reject=4)
        variance += drift**2
        gain = 0 if epoch in spikes else variance / (variance + sigma**2)
        mean, variance = mean + gain * (readings[epoch] - mean), (1 - gain) * variance
        assert fit.rejected.tolist() == [epoch in spikes]
        assert (fit.values[0], fit.sigma[0] ** 2) == pytest.approx((mean, variance + offset**2))

    seen = np.delete(np.eye(epochs), spikes, axis=0)
    own = linalg.block_diag(sigma**2 * np.eye(epochs - 2) + offset**2, drift**2 * np.eye(epochs - 1))
    design, observed = np.vstack([seen, np.diff(np.eye(epochs), axis=0)]), np.r_[seen @ readings, np.zeros(epochs - 1)]
    values, covariance, squares = dense(design, observed, lambda _: own)
    smoothed, sigmas = fit.smoothed()
    assert_allclose(smoothed[:, 0], values, atol=1e-10)
    assert_allclose(sigmas[:, 0] ** 2, np.diag(covariance))
    assert (fit.weighted_squares, fit.dof) == (pytest.approx(squares), epochs - 3)


def test_correlated_drift_of_two_unknowns_with_a_source_that_comes_late():
    random, change = np.random.default_rng(3), np.array([[0.04, 0.01], [0.01, 0.09]])
    designs, observed = random.normal(size=(3, 3, 2)), random.normal(size=(3, 3))
    fit = solve(designs[0], observed[0], ErrorModel(1.0))
    for epoch in (1, 2):
        fit = fit.update(designs[epoch], observed[epoch], ErrorModel(1.0).shared("late", 2.0), drift=change)
    design = np.vstack([linalg.block_diag(*designs), np.kron(np.diff(np.eye(3), axis=0), np.eye(2))])
    own = linalg.block_diag(np.eye(3), np.eye(6) + 4, change, change)
    values, covariance, _ = dense(design, np.r_[observed.ravel(), np.zeros(4)], lambda _: own)
    assert_allclose([part.ravel() for part in fit.smoothed()], [values, np.diag(covariance) ** 0.5])


def test_one_spike_of_a_correlated_batch_is_left_out():
    own = 0.5 * np.eye(4) + 0.5
    fit = solve([[1]], [0.0], ErrorModel(1.0))
    fit = fit.update(np.ones((4, 1)), [0.2, 30, -0.1, 0.5], ErrorModel(covariance=own), reject=3)
    values = dense(np.ones((4, 1)), np.array([0, 0.2, -0.1, 0.5]), lambda _: linalg.block_diag(1, own[1:, 1:]))[0]
    assert fit.rejected.tolist() == np.isnan(fit.w).tolist() == [False, True, False, False]
    assert fit.values == pytest.approx(values)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([[1, 1]], [1], ErrorModel(1)), {}, "2 columns for 1 unknowns"),
        (([[1]], [1]), {}, "all of the readings or with none"),
        (([[1]], [1], ErrorModel(1).shared("K", 3)), {}, "another size"),
        (([[1]], [1], ErrorModel(1)), {"drift": -1}, "cannot be negative"),
        (([[1]], [1], ErrorModel(1)), {"drift": [[-1]]}, "semi-definite"),
        (([[1]], [1], ErrorModel(1)), {"reject": True}, "such as 3"),
    ],
)
def test_bad_updates_are_named(arguments, options, message):
    with pytest.raises(InputError, match=message):
        solve([[1]], [1], ErrorModel(1).shared("K", 2)).update(*arguments, **options)
