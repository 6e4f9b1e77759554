"""Each reading's tests, and what a blunder that they would just miss does to the coordinates."""

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, row_numbers
from adjust.core.factor import row_products
from adjust.core.statistics import detectable_shift
from adjust.network.screening import Screening


def reliability(screening: Screening) -> dict[str, Floats]:
    """Columns of the observations' table, for the readings in use. NaN where nothing checks a reading."""
    tests, level = screening.readings, screening.level
    power = screening.solver.equations.model.survey.settings.power
    shift = detectable_shift(level.count, level.confidence, power, level.dof if level.by_tau else None)
    bias = shift * np.sqrt(level.scale / tests.variance)
    factor = level.weighted_squares / level.dof if level.dof and level.weighted_squares else np.nan
    return {
        "redundancy": tests.redundancy,
        "w": tests.w,
        "tau": tests.w / np.sqrt(factor),
        "estimated_blunder": tests.blunder,
        "detectable_bias": bias,
        "bias_shift": bias * _largest_response(screening),
        # The length of the whole solution's change in the metric of N bounds that of any function in its own sigmas.
        "bias_to_noise": shift * np.sqrt(np.maximum(tests.weights / tests.variance - 1, 0)),
    }


def _largest_response(screening: Screening) -> Floats:
    """How far a unit error in each reading moves the one of its own points that it moves most."""
    equations, solution = screening.solver.equations, screening.solution
    responses, datum = screening.readings.responses, solution.datum
    values = responses.data
    if datum.defect.size:
        system = solution.linearisation.system
        along = system.design @ solution.factor.solve(datum.conditions)
        along = np.column_stack([system.whitening.weighted(column) for column in along.T])
        values = values - row_products(along, datum.defect, row_numbers(responses), responses.indices)
    squares = sparse.csr_array((values**2, responses.indices, responses.indptr), responses.shape)
    by_point = squares @ equations.point_rows().T.tocsr()
    largest = np.zeros(by_point.shape[0])
    filled = np.flatnonzero(np.diff(by_point.indptr))
    largest[filled] = np.maximum.reduceat(by_point.data, by_point.indptr[filled])
    return np.sqrt(largest)
