"""The tests of each point, and the search for the largest group of points that kept its shape."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from adjust.arrays import Floats, Integers, Mask
from adjust.studies.movement.difference import Difference, Displacements

# In a larger group than this, points that fail badly leave together.
_ONE_BY_ONE = 40
_SEEDS = 10
# A displacement in metres that is more than rounding, where the variance is zero.
_DEFINITE = 1e-5
# Two groups of one size fit about equally well if their weighted squares are this close: odds of e² to 1.
_CLOSE = 4.0


def quantile(rank: Integers | int, tail: float, dof: int | None) -> Floats:
    """The dᵀD⁻¹d that is passed with this probability: χ², or rank·F if the sigmas are estimates. NaN for rank 0."""
    ranks, index = np.unique(rank, return_inverse=True)
    some = np.where(ranks > 0, ranks, np.nan)
    values = special.chdtri(some, tail) if dof is None else some * special.fdtri(some, dof, 1 - tail)
    return np.asarray(values[index].reshape(np.shape(rank)))


def _forms(values: Floats, blocks: Floats, negligible: float, definite: float = np.inf) -> tuple[Floats, Integers]:
    """Each point's vᵀB⁺v and rank. A value above `definite` counts even in a direction that has no variance."""
    variances, directions = np.linalg.eigh(blocks)
    along = np.einsum("pij,pi->pj", directions, values)
    real = (variances > negligible) | (np.abs(along) > definite)
    return (real * along**2 / np.maximum(variances, negligible)).sum(axis=1), real.sum(axis=1)


@dataclass(frozen=True)
class StableGroup:
    """All points tested against one group."""

    stable: Mask
    # By test (plain, conditional) and point. NaN where there is no test.
    statistics: Floats
    critical: Floats
    # The group's own dᵀD⁺d and its rank. In a large network, the sums over its points.
    squares: float
    rank: int

    @property
    def excess(self) -> Floats:
        """Above one for a point that moved."""
        return np.asarray(np.nan_to_num(self.statistics / self.critical).max(axis=0))

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.stable))


class GroupSearch:
    """The level is shared among all tests of all points by Šidák's rule, which is safe under any correlation."""

    def __init__(self, difference: Difference, confidence: float, dof: int | None) -> None:
        self._difference, self._dof = difference, dof
        count = len(difference.ids) * (1 if difference.matrix is None else 2)
        self.tail = float(-np.expm1(np.log(confidence) / count))
        self._trials: dict[bytes, StableGroup] = {}

    def trial(self, stable: Mask) -> StableGroup:
        if (key := stable.tobytes()) not in self._trials:
            if len(self._trials) * len(stable) > 2_000_000:
                self._trials.clear()
            found = self._difference.on(stable)
            plain, ranks = _forms(found.values, found.blocks, self._difference.negligible, _DEFINITE)
            conditional, others = np.zeros_like(plain), np.zeros_like(ranks)
            squares, rank = float(plain[stable].sum()), int(ranks[stable].sum())
            if found.matrix is not None:
                conditional, others, squares, rank = self._conditional(found, found.matrix, stable)
            both = np.array([ranks, others])
            statistics = np.where(both > 0, [plain, conditional], np.nan)
            self._trials[key] = StableGroup(stable, statistics, quantile(both, self.tail, self._dof), squares, rank)
        return self._trials[key]

    def _conditional(self, found: Displacements, matrix: Floats, stable: Mask) -> tuple[Floats, Integers, float, int]:
        """Each point's displacement less what the other stable points predict of its error.

        That is the change in the group's dᵀD⁺d when the point joins or leaves it.
        """
        components, negligible = self._difference.components, self._difference.negligible
        inside = stable[np.nonzero(components)[0]]
        variances, directions = np.linalg.eigh(matrix[np.ix_(inside, inside)])
        real = variances > max(negligible, 1e-13 * variances.max(initial=0))
        root = directions[:, real] / np.sqrt(variances[real])
        white = root.T @ found.values[components][inside]
        # With P = root·rootᵀ: a member is tested by (P d)ᵢ against Pᵢᵢ, and any other point by its regression on them.
        rows = np.zeros((*components.shape, len(white)))
        rows[components & stable[:, None]] = root
        rows[components & ~stable[:, None]] = matrix[np.ix_(~inside, inside)] @ root
        values, blocks = rows @ white, rows @ rows.mT
        statistics, ranks = _forms(found.values - values, found.blocks - blocks, negligible)
        floor = max(1e-11 * blocks[stable].max(initial=0), 1e-30)
        statistics[stable], ranks[stable] = _forms(values[stable], blocks[stable], floor)
        return statistics, ranks, float(white @ white), len(white)

    def _thin(self, stable: Mask) -> StableGroup | None:
        """Drop the worst point until all pass. None if what remains cannot hold and check the datum."""
        while self._difference.settles(stable):
            trial = self.trial(stable)
            excess = trial.excess * stable
            if excess.max() <= 1:
                return trial if trial.rank or not len(self._difference.motions) else None
            stable = stable.copy()
            stable[excess > max(1, excess.max() / 2) if trial.size > _ONE_BY_ONE else excess.argmax()] = False
        return None

    def _settle(self, start: Mask, candidates: Mask) -> StableGroup | None:
        """Thin a group, and take in the points that agree with it for as long as that makes it larger."""
        best = self._thin(start)
        while best is not None and (joining := candidates & ~best.stable & (best.excess <= 1)).any():
            grown = self._thin(best.stable | joining)
            if grown is None or (grown.size, -grown.squares) <= (best.size, -best.squares):
                break
            best = grown
        return best

    def _seeds(self, candidates: Mask) -> list[Mask]:
        """Small groups of neighbours all over the network. A fit to all points would smear a block's movement."""
        difference = self._difference
        if not len(difference.motions):
            return [candidates & ~(self.trial(candidates).statistics[0] > self.trial(candidates).critical[0])]
        points = np.flatnonzero(candidates)
        # In levelling, points that moved alike serve as neighbours.
        in_plan = difference.components[:, :2].any()
        places = (difference.positions if in_plan else difference.on(candidates).values)[points]
        seeds, gap = [], np.full(len(points), np.inf)
        for _ in range(min(_SEEDS, len(points))):
            distance = np.linalg.norm(places - places[gap.argmax()], axis=1)
            gap, order = np.minimum(gap, distance), points[np.argsort(distance, kind="stable")]
            size = max(2, len(points) // 20)
            while size < len(points):
                seed = np.zeros_like(candidates)
                seed[order[:size]] = True
                if difference.settles(seed) and self.trial(seed).rank:
                    seeds.append(seed)
                    break
                size += (size + 1) // 2
        return seeds

    def groups(self, candidates: Mask) -> list[StableGroup]:
        """Groups among the candidates that kept their shape: the largest first, and then the best fitting."""
        if not self._difference.settles(candidates):
            return []
        found = [self._settle(candidates, candidates)]
        if found[0] is None or found[0].size < np.count_nonzero(candidates):
            found += [self._settle(seed, candidates) for seed in self._seeds(candidates)]
        distinct = {trial.stable.tobytes(): trial for trial in found if trial is not None}
        return sorted(distinct.values(), key=lambda trial: (-trial.size, trial.squares))

    def rival(self, groups: list[StableGroup]) -> StableGroup | None:
        """Another group that explains the epochs about as well as the best, and has a point that it calls moved."""
        best = groups[0]
        for other in groups[1:] if self._difference.matrix is not None else []:
            close = other.size == best.size and other.squares < best.squares + _CLOSE
            if close and np.any(other.stable & (best.excess > 1)):
                return other
        return None
