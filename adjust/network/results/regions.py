"""Each point's covariance, and its confidence regions."""

from dataclasses import replace

import numpy as np

from adjust.arrays import Floats, Integers, Mask
from adjust.core.covariance import Covariance
from adjust.core.regions import Estimated, Variances, confidence_regions
from adjust.network.quality.adjustment import Adjustment
from adjust.network.quality.variance_components import ONE_LENGTH, ZERO, Component
from adjust.network.solver.equations import Equations

PAIRS = [(i, j) for i in range(3) for j in range(i, 3)]
# From so many degrees of freedom on, a 95 % region is within 0.2 % of that of a known variance.
_AMPLE = 1000
# Each share costs about as much as an inversion.
_MOST_SHARES = 16


def point_blocks(equations: Equations, state: Floats, covariance: Covariance) -> Floats:
    """The covariance of each point (columns), for each of the `PAIRS` of axes (rows)."""
    both = np.array([equations.free[:, i] & equations.free[:, j] for i, j in PAIRS])
    first, second = (equations.column.T[list(axes)][both] for axes in zip(*PAIRS, strict=True))
    blocks = np.zeros(both.shape)
    blocks[both] = covariance.entries(first, second)
    held = np.unique(equations.model.control.components // 3)
    if len(held):
        matrix = covariance.of(equations.mapping_at(state)[(3 * held[:, None] + np.arange(3)).ravel()])
        blocks[:, held] = [np.diag(matrix[i::3, j::3]) for i, j in PAIRS]
    return blocks


def region_columns(adjustment: Adjustment, blocks: Floats, shown: Mask) -> dict[str, Floats]:
    """Columns of the points' table, from the `point_blocks` of all points."""
    equations, covariance = adjustment.solver.equations, adjustment.covariance

    def variances(of: Floats) -> Variances:
        return Variances(*(of[PAIRS.index(pair), shown] for pair in ((0, 0), (1, 1), (2, 2), (0, 1))))

    estimated = []
    for rows, dof in _estimated_readings(adjustment):
        if dof >= _AMPLE or len(rows) == covariance.error_rows.shape[0]:
            estimated.append(Estimated(None, dof))
        else:
            part = point_blocks(
                equations, adjustment.solution.state, replace(covariance, errors=covariance.error_rows[rows])
            )
            estimated.append(Estimated(variances(part), dof))
    regions = confidence_regions(variances(blocks), estimated, equations.model.survey.settings.confidence)
    return {f"confidence_{name}": values for name, values in regions._asdict().items()}


def _estimated_readings(adjustment: Adjustment) -> list[tuple[Integers, float]]:
    """The readings whose sigmas rest on each estimated factor, and that factor's degrees of freedom."""
    estimate = adjustment.quality.estimate
    classes: dict[int, list[Component]] = {}
    for one in estimate.components if estimate else ():
        if one.estimated:
            classes.setdefault(int(one.readings[0]), []).append(one)
    if not classes and adjustment.variance == "aposteriori":
        return [(np.flatnonzero(adjustment.solver.rescaled), adjustment.reading_dof)]
    weak = [(members[0].readings, dof) for members in classes.values() if (dof := _class_dof(members)) < _AMPLE]
    weak.sort(key=lambda entry: entry[1])
    # Classes that are taken together get the least of their degrees of freedom, which errs on the safe side.
    pools = np.array_split(np.arange(len(weak)), min(len(weak), _MOST_SHARES)) if weak else []
    return [(np.concatenate([weak[k][0] for k in pool]), weak[pool[0]][1]) for pool in pools]


def _class_dof(members: list[Component]) -> float:
    """A sigma from ν degrees of freedom has the relative sigma 1/√(2ν). A constant and a ppm part share theirs."""
    free = [one for one in members if one.remark != ZERO] or members
    if len(free) > 1 and free[0].remark != ONE_LENGTH:
        return free[0].redundancy / len(free)
    return float(np.fmin(free[0].redundancy, (free[0].factor / free[0].sigma) ** 2 / 2))
