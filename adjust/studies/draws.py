"""Simulated errors of a survey, and what an estimator makes of them, linearised at the truth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from adjust.arrays import Floats, Integers, Mask
from adjust.core.covariance import Covariance
from adjust.core.factor import WORK, Factor
from adjust.core.statistics import ellipse
from adjust.core.system import System
from adjust.core.whitening import Whitening
from adjust.exceptions import SolveError
from adjust.network.quality.adjustment import Adjustment


@dataclass(frozen=True)
class Estimator:
    """How an adjustment weights the readings, and the covariance that it states."""

    whitening: Whitening
    covariance: Covariance

    def errors(self, readings: Floats) -> Floats:
        """The unknowns' errors, for each column of errors of the readings."""
        factor = self.covariance.factor
        right = np.zeros((factor.design.shape[0], readings.shape[1]))
        right[: len(readings)] = self.whitening.transposed.T @ readings
        return self.covariance.datum.transform(factor.solve(factor.design.T @ right))


def true_system(adjustment: Adjustment) -> System:
    """The error model behind the reported sigmas, a priori or a posteriori."""
    system = adjustment.solution.linearisation.system
    return replace(system, whitening=system.whitening.scaled(adjustment.covariance.scale))


def conventional(adjustment: Adjustment) -> Estimator:
    """The same unknowns and datum, with the diagonal of D(ΔX) in place of the whole."""
    system, datum = true_system(adjustment), adjustment.covariance.datum
    variances = system.whitening.sigma**2 + system.design[:, system.unknowns :].power(2).sum(axis=1)
    system = replace(system, whitening=Whitening(np.sqrt(variances)))
    factor = Factor(adjustment.solver.analyse(system.simple_structure()), system.simple("weighted"), datum.defect)
    if factor.null.size:
        raise SolveError("the network is too weak for a conventional adjustment, so there is nothing to compare with")
    return Estimator(system.whitening, replace(adjustment.covariance, factor=factor, scale=1.0))


def reading_errors(system: System, draws: int, seed: int) -> Iterator[Floats]:
    """Batches of ΔX = c + U·s, a draw to a column. The draws do not depend on the size of a batch."""
    random, whitening = np.random.default_rng(seed), system.whitening
    count, effects = len(whitening.sigma), system.design[:, system.unknowns :]
    width = max(1, WORK // (count + system.design.shape[1]))
    for done in range(0, draws, width):
        normal = np.ascontiguousarray(random.standard_normal((min(width, draws - done), count + system.sources)).T)
        own = normal[:count] if whitening.root is None else whitening.root @ normal[:count]
        yield whitening.sigma[:, None] * own + effects @ normal[count:]


class Tally:
    """Counts how often stated regions hold the truth. `columns` has two unknowns for each point, −1 for none.

    A region with one axis (a height, a point with one fixed coordinate, an end of a datum's base line) is an
    interval at the same confidence. One with no axis is not counted.
    """

    def __init__(self, covariance: Covariance, columns: Integers, confidence: float) -> None:
        self._columns, self._free = columns.T, columns.T >= 0
        pairs = np.array([(0, 0), (1, 1), (0, 1)]).T
        both = self._free[pairs[0]] & self._free[pairs[1]]
        blocks = np.zeros(both.shape)
        blocks[both] = covariance.entries(self._columns[pairs[0]][both], self._columns[pairs[1]][both])
        major, minor, azimuth = ellipse(*blocks)
        # Below these, an axis is the rounding of the datum's transformation.
        axes = np.array([major, minor])
        real = (axes > 1e-7 * major.max(initial=0)) & (axes > 1e-5 * major) & (axes > 1e-11)
        sine, cosine = np.sin(azimuth), np.cos(azimuth)
        self._standardise = np.array([[sine, cosine], [cosine, -sine]]) / np.where(real, axes, np.inf)[:, None]
        self._limit = np.where(real[1], special.chdtri(2, 1 - confidence), special.chdtri(1, 1 - confidence))
        self.counted: Mask = real[0]
        self.flat: Mask = real[0] & ~real[1]
        self.variance: Floats = major**2 + minor**2
        self.hits, self.squares = np.zeros(len(columns)), np.zeros(len(columns))
        # Over the draws: the sum of the share of points held, and of its square.
        self.moments = np.zeros(2)

    def add(self, errors: Floats) -> None:
        if not self.counted.any():
            return
        first, second = errors[self._columns] * self._free[:, :, None]
        distance = sum((a[:, None] * first + b[:, None] * second) ** 2 for a, b in self._standardise)
        held = distance <= self._limit[:, None]
        self.hits += held.sum(axis=1)
        self.squares += np.sum(first**2 + second**2, axis=1)
        share = held[self.counted].mean(axis=0)
        self.moments += share.sum(), share @ share
