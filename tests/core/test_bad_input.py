import pickle

import numpy as np
import pytest
from scipy import sparse

import adjust
from adjust import ErrorModel, solve
from adjust.core import threads
from adjust.core.backends import choose_backend
from adjust.core.symbolic import Analysis, structure_of

ONES = np.ones((3, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ErrorModel(), "either sigma or covariance"),
        (lambda: ErrorModel(sigma=[1, 0, -1]), "positive, and is not at index 1, 2"),
        (lambda: ErrorModel(covariance=[[1, 2], [2, 1]]), "readings 0, 1 is not positive definite"),
        (lambda: ErrorModel(covariance=[[1, 1], [1, 1]]), "not positive definite"),
        (lambda: ErrorModel(covariance=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: ErrorModel(1).shared("K", 1).shared("K", 2), "'K' is taken"),
        (lambda: ErrorModel(1).shared("K", 1, uniform=2), "exactly one"),
        (lambda: ErrorModel(1).shared("K", -1), "not negative"),
        (lambda: solve(ONES, [1, np.nan, 3]), "not a finite number at index 1"),
        (lambda: solve(ONES, np.ma.array([1, 2, 3], mask=[0, 1, 0])), "masked"),
        (lambda: solve(ONES, [1, 2]), "3 rows"),
        (lambda: solve(ONES, [1, 2, 3], ErrorModel([1, 1])), "for 2 readings"),
        (lambda: solve(ONES, [1, 2, 3], ErrorModel(1).shared("K", 1, effect=[1, 1])), "effect on 2"),
        (lambda: solve(ONES, [1, 2, 3], estimator="gsl"), "did you mean 'gls'"),
        (lambda: solve(ONES, [1, 2, 3], backend="scypi"), "did you mean 'scipy'"),
        (lambda: solve(ONES, [1, 2, 3]).covariance([1]), "from 0 to 0"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(adjust.InputError, match=message):
        call()


def test_hopeless_conditioning_is_refused(backend):
    abscissas = np.linspace(1, 2, 60)
    with pytest.raises(adjust.SolveError, match="too ill-conditioned"):
        solve(np.vander(abscissas, 16), np.sin(abscissas), backend=backend)


def test_arguments_are_left_alone():
    design = sparse.csr_array(([1.0, 2, 0, 3], [1, 0, 0, 1], [0, 2, 4]), shape=(2, 2))
    errors = ErrorModel(sigma=1.0)
    errors.shared("K", 5.0)
    fit = solve(design, [1.0, 2.0], errors)
    assert (design.indices.tolist(), design.data.tolist()) == ([1, 0, 0, 1], [1, 2, 0, 3])
    assert list(fit.budget()) == ["reading"]


def test_a_value_outside_the_analysed_pattern_is_never_factorised():
    analysis = Analysis(structure_of(sparse.eye_array(3, format="csr")), choose_backend(None))
    with pytest.raises(AssertionError, match="outside the analysed pattern"):
        analysis.normal_values(sparse.csr_array(np.ones((3, 3))))


def test_a_factor_too_large_for_memory_is_refused_with_an_estimate(monkeypatch):
    monkeypatch.setattr(threads, "available_memory", lambda: 1e7)
    with pytest.raises(adjust.SolveError, match=r"needs about 0\.\d+ GB of memory and 0\.01 GB"):
        solve(sparse.eye_array(50_000), np.ones(50_000))


def test_errors_survive_a_trip_to_another_process():
    error = pickle.loads(pickle.dumps(adjust.InputError("bad", "a.csv", 3, "value")))
    assert (str(error), error.line) == ("a.csv:3: column 'value': bad", 3)
