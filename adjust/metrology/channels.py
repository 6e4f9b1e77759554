"""Many collinear channels: partial least squares, and the choice of a few. Both are judged by cross-validation."""

import warnings
from collections.abc import Callable

import numpy as np

from adjust.arrays import Floats, Mask
from adjust.exceptions import InputError

FOLDS, MOST_COMPONENTS = 10, 20


def cross_validated(y: Floats, predict: Callable[[Mask], Floats]) -> Floats:
    """The RMS error of `predict`, which learns from the marked rows and gives columns of values for the others.

    Every tenth row is left out in turn.
    """
    fold = np.arange(len(y)) % FOLDS
    errors = [predict(fold != number) - y[fold == number, None] for number in range(fold.max() + 1)]
    return np.asarray(np.sqrt(np.mean(np.vstack(errors) ** 2, axis=0)))


def learning_rows(count: int) -> int:
    """The fewest that any fold learns from."""
    return count - -(-count // FOLDS)


def partial_least_squares(x: Floats, y: Floats, most: int) -> Floats:
    """The intercept and coefficients (rows) with one component, two and so on (columns), on standardised channels."""
    try:
        from sklearn.cross_decomposition import PLSRegression
    except ImportError:
        raise InputError("partial least squares needs scikit-learn: pip install 'scikit-learn>=1.4'") from None
    spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
    standard = (x - x.mean(axis=0)) / spread
    slopes = np.zeros((x.shape[1], most))
    if (count := min(most, int(np.linalg.matrix_rank(standard)))) and np.ptp(y):
        with warnings.catch_warnings():
            # It says so when y is used up before the components are.
            warnings.simplefilter("ignore", UserWarning)
            found = PLSRegression(count, scale=False).fit(standard, (y - y.mean()) / y.std())
        # The components are nested, so one fit holds all the smaller ones.
        slopes[:, :count] = found.x_rotations_ * found.y_loadings_[0] * y.std() / spread[:, None]
    slopes = np.cumsum(slopes, axis=1)
    return np.vstack([y.mean() - x.mean(axis=0) @ slopes, slopes])


def validate_components(x: Floats, y: Floats, most: int) -> Floats:
    def predict(learn: Mask) -> Floats:
        coefficients = partial_least_squares(x[learn], y[learn], most)
        return np.asarray(coefficients[0] + x[~learn] @ coefficients[1:])

    return cross_validated(y, predict)


def _press_with_each(x: Floats, y: Floats, chosen: list[int]) -> Floats:
    """The sum of squared leave-one-out errors when each channel in turn joins the chosen. x and y are centred."""
    basis = np.linalg.qr(x[:, chosen])[0]
    rest, residuals = x - basis @ (basis.T @ x), y - basis @ (basis.T @ y)
    lengths = np.linalg.norm(rest, axis=0)
    new = lengths > 1e-7 * np.linalg.norm(x, axis=0)
    rest = rest / np.where(new, lengths, np.inf)
    free = 1 - 1 / len(y) - np.sum(basis**2, axis=1)[:, None] - rest**2
    errors = (residuals[:, None] - rest * (residuals @ rest)) / np.maximum(free, 1e-12)
    return np.where(new, np.sum(errors**2, axis=0), np.inf)


def choose(x: Floats, y: Floats, count: int) -> list[int]:
    """Channels that predict best: added one by one, and then exchanged while that helps. Fewer if no more differ."""
    x, y, chosen = x - x.mean(axis=0), y - y.mean(), list[int]()
    best = np.inf
    while len(chosen) < count and np.isfinite((press := _press_with_each(x, y, chosen)).min()):
        chosen.append(int(press.argmin()))
        best = press.min()
    unchanged = 0
    while unchanged < len(chosen):
        press = _press_with_each(x, y, chosen[1:])
        better = press.min() < best * (1 - 1e-9)
        chosen = [*chosen[1:], int(press.argmin()) if better else chosen[0]]
        best, unchanged = (press.min(), 0) if better else (best, unchanged + 1)
    return sorted(chosen)


def validate_choice(x: Floats, y: Floats, count: int) -> float:
    """Each fold makes its own choice, or the error would be that of a choice that had seen the answers."""

    def predict(learn: Mask) -> Floats:
        chosen = x[:, choose(x[learn], y[learn], count)]
        centred = chosen - chosen[learn].mean(axis=0)
        centred /= np.linalg.norm(centred[learn], axis=0)
        slopes = np.linalg.lstsq(centred[learn], y[learn] - y[learn].mean())[0]
        return np.asarray(y[learn].mean() + centred[~learn] @ slopes)[:, None]

    return float(cross_validated(y, predict)[0])
