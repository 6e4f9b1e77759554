"""A rank defect is told from ill-conditioning."""

import numpy as np
import pytest
from scipy import sparse

import adjust


def test_a_free_network_with_a_tight_tie(backend):
    design = np.array([[-1.0, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1], [-1, 0, 0, 1]])
    fit = adjust.solve(design, [1, 2, 3, 6.003], adjust.ErrorModel([1e-3, 1e-10, 1e-3, 1e-3]), backend=backend)
    # The three loose lines share the misclosure.
    assert (fit.defect, fit.dof) == (1, 1)
    assert np.diff(fit.values) == pytest.approx([1.001, 2, 3.001], abs=1e-9)
    assert fit.covariance(design[:1])[0, 0] == pytest.approx(2e-6 / 3, rel=1e-5)


def test_a_long_free_chain(backend):
    count = 6000
    bends = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(count - 2, count))
    places = np.arange(count) - (count - 1) / 2
    fit = adjust.solve(bends, np.full(count - 2, 2.0), adjust.ErrorModel(1.0), backend=backend)
    assert fit.defect == 2
    assert fit.values == pytest.approx(places**2 - np.mean(places**2), abs=1e-7 * count**2)


@pytest.mark.parametrize("start", [2e3, 6e4, 1e6, 1.7e9])
@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_powers_of_a_distant_abscissa_are_no_defect(start, unit):
    with pytest.raises(adjust.SolveError, match="ill-conditioned"):
        adjust.solve(np.vander((start + np.arange(12.0)) * unit, 7), np.sin(np.arange(12)))


@pytest.mark.parametrize(("column", "readings"), [(1e-200, 1), (1e-160, 1), (1, 1e-200), (1, 1e200)])
def test_numbers_whose_squares_are_lost_are_refused(column, readings):
    with pytest.raises(adjust.SolveError, match="to be squared"):
        adjust.solve([[1, 0], [1, column], [1, 2 * column]], readings * np.array([1, 2, 3.1]))


def test_a_filter_may_decay_to_zero():
    errors = adjust.ErrorModel(1.0)
    fit = adjust.solve([[1]], [1.0], errors)
    for _ in range(50):
        fit = fit.update([[1]], [0.0], errors, drift=1e4)
    assert (fit.values[0], fit.sigma[0]) == pytest.approx((0, 1))
