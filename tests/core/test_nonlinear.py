"""`solve_nonlinear` against dense formulas, SciPy, and the minima of Moré, Garbow and Hillstrom's test functions."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from adjust import ErrorModel, InputError, SolveError, solve, solve_nonlinear

T = np.linspace(0.1, 4, 24)
NOISE = np.random.default_rng(3).standard_normal(len(T))


def decay(y):
    return y[0] * np.exp(-y[1] * T) + y[2]


def decay_jacobian(y):
    return np.column_stack([np.exp(-y[1] * T), -y[0] * T * np.exp(-y[1] * T), np.ones(len(T))])


DECAY = decay([5, 0.8, 1]) + 0.02 * NOISE
PLAIN = ErrorModel(sigma=0.02)


@pytest.mark.parametrize("jacobian", [None, decay_jacobian, lambda y: sparse.coo_array(decay_jacobian(y))])
def test_every_member_follows_the_dense_formulas(jacobian):
    own = 0.02**2 * 0.4 ** np.abs(np.subtract.outer(*[np.arange(len(T))] * 2))
    errors = ErrorModel(covariance=own).shared("drift", 0.01, effect=T).shared("gain", 0.05, effect=T, relative=True)
    fit = solve_nonlinear(decay, [1, 3, 0], DECAY, errors, jacobian)
    y = np.array([5, 0.8, 1])
    for _ in range(60):
        a, v, gain = decay_jacobian(y), DECAY - decay(y), 0.05 * T * decay(y)
        total = own + 0.01**2 * np.outer(T, T) + np.outer(gain, gain)
        weight = np.linalg.inv(total)
        covariance = np.linalg.inv(a.T @ weight @ a)
        y = y + covariance @ a.T @ weight @ v
    of_residuals = total - a @ covariance @ a.T
    assert_allclose(fit.values, y, rtol=1e-7)
    assert_allclose(fit.residuals, v, atol=1e-7)
    assert_allclose(fit.covariance(), covariance, rtol=1e-6)
    assert_allclose(fit.weighted_squares, v @ weight @ v, rtol=1e-7)
    assert_allclose(fit.redundancy, np.diag(of_residuals @ weight), atol=1e-6)
    assert_allclose(fit.w, weight @ v / np.sqrt(np.diag(weight @ of_residuals @ weight)), atol=1e-5)
    assert_allclose(fit.budget()["gain"], np.abs(covariance @ a.T @ weight @ gain), rtol=1e-5)
    assert_allclose(fit.smoothed()[0], [y], rtol=1e-7)
    assert (fit.dof, fit.defect, fit.rejected.any()) == (len(T) - 3, 0, False)


def test_a_linear_model_gives_what_solve_does():
    design, errors = np.vander(T, 2), PLAIN.shared("K", 0.5).shared("R", 0.1, relative=True)
    observed = design @ [3, 1] + 0.02 * NOISE
    fit, linear = solve_nonlinear(lambda y: design @ y, [0, 0], observed, errors), solve(design, observed, errors)
    assert_allclose(np.r_[fit.values, fit.sigma], np.r_[linear.values, linear.sigma], rtol=1e-7)


def test_without_errors_it_agrees_with_scipy():
    values, covariance = optimize.curve_fit(lambda _, *y: decay(y), T, DECAY, [5, 1, 1], xtol=1e-14, ftol=1e-14)
    fit = solve_nonlinear(decay, [1, 3, 0], DECAY, None)
    assert_allclose(fit.values, values, rtol=1e-7)
    assert_allclose(fit.covariance(), covariance, rtol=1e-5)


@pytest.mark.parametrize(
    ("unit", "origin"),
    [
        ([1e12, 1e-12, 1], 0),
        (1, [0, 5e6, 0]),
        (1, [-5 + 1e-13, -0.8, -1 + 1e-9]),
        ([1e-9, 1e-14, 1e15], [-5, -0.8, -1]),
    ],
)
def test_derivatives_do_not_depend_on_units_or_origin(unit, origin):
    def model(y):
        return decay(y / unit - origin)

    exact = solve_nonlinear(decay, [5, 0.8, 1], DECAY, PLAIN, decay_jacobian)
    fit = solve_nonlinear(model, (np.array([5, 0.8, 1]) + origin) * unit, DECAY, PLAIN)
    assert_allclose(fit.values / unit - origin, exact.values, rtol=1e-7)
    assert_allclose(fit.sigma / unit, exact.sigma, rtol=1e-6)


def test_a_narrow_peak_at_a_unix_time_is_found():
    def peak(y):
        return np.exp(-((T - (y[0] - 1.7e9)) ** 2))

    fit = solve_nonlinear(peak, [1.7e9 + 1.5], peak([1.7e9 + 2]), PLAIN)
    assert_allclose(fit.values - 1.7e9, 2, atol=1e-6)
    assert_allclose(fit.sigma, 0.02 / np.linalg.norm(2 * (T - 2) * peak([1.7e9 + 2])), rtol=1e-6)


@pytest.mark.parametrize("origin", [0, 3e4, 5e6, 1.7e9])
def test_a_cycle_on_a_trend_is_not_stepped_over(origin):
    def wavy(y):
        return y - origin + np.sin(y - origin + T)

    fit = solve_nonlinear(wavy, [origin + 0.3], 1 + np.sin(1 + T), PLAIN)
    assert_allclose(fit.sigma, 0.02 / np.linalg.norm(1 + np.cos(1 + T)), rtol=1e-6)


def test_the_rounding_of_a_single_reading_is_not_taken_for_its_slope():
    for root in np.linspace(1.1, 3, 12):
        fit = solve_nonlinear(lambda y: np.float32(y**3), [1], [root**3], PLAIN)
        assert_allclose(fit.sigma, 0.02 / (3 * root**2), rtol=2e-3)


def test_an_exact_solution_at_zero_is_reached():
    assert abs(solve_nonlinear(lambda y: np.sin(y * T / 9), [1], 0 * T, None).values[0]) < 1e-20


def test_a_model_in_single_precision_is_solved():
    exact = solve_nonlinear(decay, [5, 0.8, 1], DECAY, PLAIN, decay_jacobian)
    fit = solve_nonlinear(lambda y: decay(y).astype(np.float32), [1, 3, 0], DECAY, PLAIN)
    assert np.all(np.abs(fit.values - exact.values) < 0.01 * exact.sigma)
    assert_allclose(fit.sigma, exact.sigma, rtol=1e-3)


TEN = np.arange(1, 11)


@pytest.mark.parametrize(
    ("model", "start", "minimum"),
    [
        (lambda y: [10 * (y[1] - y[0] ** 2), 1 - y[0]], [-1.2, 1], [1, 1]),
        (lambda y: [y[0] - 1e6, y[1] - 2e-6, y[0] * y[1] - 2], [1, 1], [1e6, 2e-6]),
        (lambda y: [1e4 * y[0] * y[1] - 1, np.exp(-y).sum() - 1.0001], [0, 1], [1.098159e-5, 9.106146]),
        (lambda y: np.exp(TEN * y[0]) + np.exp(2 * TEN * y[0]) - np.exp(TEN / 4) - np.exp(TEN / 2), [-1], [0.25]),
        (np.arctan, [30.0], [0]),
        (lambda y: [math.log(y[0]) + 5], [40], [math.exp(-5)]),
        (lambda y: np.ma.log(y) + 5, [40], [math.exp(-5)]),
        (lambda y: [float(y[0]) ** 0.5 - 0.1], [40], [0.01]),
    ],
    ids=["Rosenbrock", "Brown", "Powell", "steep", "overshoot", "raises outside", "masked outside", "complex outside"],
)
def test_hard_starts_reach_the_known_minimum(model, start, minimum):
    observed = np.zeros(len(model(np.array(start, dtype=float))))
    assert_allclose(solve_nonlinear(model, start, observed, ErrorModel(sigma=1)).values, minimum, 1e-6, 1e-14)


def test_a_large_sparse_model_is_solved():
    truth = np.random.default_rng(0).uniform(1, 2, 20_000)

    def model(y):
        return np.r_[y**2, y[:-1] * y[1:]]

    def jacobian(y):
        products = sparse.diags_array([y[1:], y[:-1]], offsets=[0, 1], shape=(len(y) - 1, len(y)))
        return sparse.vstack([sparse.diags_array(2 * y), products])

    fit = solve_nonlinear(model, np.ones(len(truth)), model(truth), PLAIN.shared("R", 1e-4, relative=True), jacobian)
    assert_allclose(fit.values, truth, rtol=1e-10)


def test_a_model_may_overwrite_its_argument_and_reuse_its_result():
    result, start = np.empty(len(T)), np.array([1.0, 3, 0])

    def model(y):
        result[:], y[:] = decay(y), 0
        return result

    assert_allclose(solve_nonlinear(model, start, decay([5, 0.8, 1]), PLAIN).values, [5, 0.8, 1])
    assert start.tolist() == [1, 3, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": lambda y: decay(y)[:, None]}, r"model returns shape \(24, 1\).*\(24,\)"),
        ({"model": lambda y: None}, r"model returns shape \(\)"),
        ({"model": lambda y: decay(y) * np.sqrt(T - 0.2)}, "at the start is not a finite number at index 0"),
        ({"model": lambda y: decay(y) * 1j}, "real numbers"),
        ({"model": DECAY}, "must be functions"),
        ({"jacobian": lambda y: decay_jacobian(y).T}, r"jacobian has shape \(3, 24\)"),
        ({"jacobian": lambda y: decay_jacobian(y) * np.nan}, "jacobian is not a finite number"),
        ({"start": 1.0}, "start must be a list"),
        ({"observed": DECAY * np.nan}, "observed is not a finite number"),
        ({"errors": 0.02}, "must be an ErrorModel"),
        ({"errors": ErrorModel(sigma=[1, 2])}, "for 2 readings"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        solve_nonlinear(**{"model": decay, "start": [5, 1, 1], "observed": DECAY, "errors": PLAIN} | change)


@pytest.mark.parametrize(
    ("model", "jacobian", "message"),
    [
        (lambda y: decay([y[0] * y[2], y[1], 1]), None, "do not determine unknowns 0, 2"),
        (lambda y: decay([y[0], y[1], 1]), None, "do not determine unknowns 2"),
        (lambda y: decay(np.round(y)), None, "smooth"),
        (decay, lambda y: -decay_jacobian(y), "jacobian is right"),
    ],
)
def test_a_fit_without_a_solution_is_refused(model, jacobian, message):
    with pytest.raises(SolveError, match=message):
        solve_nonlinear(model, [4, 1, 2], DECAY, PLAIN, jacobian)


def test_steps_that_do_not_end_are_refused(monkeypatch):
    monkeypatch.setattr("adjust.core.nonlinear._MOST_STEPS", 20)
    with pytest.raises(SolveError, match="no convergence in 20 steps"):
        solve_nonlinear(lambda y: 1 / y, [1], [0], PLAIN)


def test_a_nonlinear_fit_is_not_updated():
    with pytest.raises(InputError, match="solve again"):
        solve_nonlinear(decay, [5, 1, 1], DECAY, PLAIN).update([[0, 0, 1]], [1], PLAIN)
