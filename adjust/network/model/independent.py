"""`centring = "independent"`: centring and measured heights enlarge each reading's own sigma, and are not shared.

That is the diagonal of U Uᵀ for the set-up errors, moved into C. It gives the formulas of the STAR*NET 6 reference
manual, appendix C.4.
"""

import numpy as np

from adjust.arrays import Floats, Mask
from adjust.network.model.survey import Survey

# A sigma that a row states is its total, unless the row is in this group.
ADD_CENTRING = "add centring"


def _setup_sigmas(survey: Survey) -> Floats:
    """(instruments, 3): the centring of the instrument, that of a target, and a measured height."""
    return np.array(
        [(one.centring_sigma, one.target_centring_sigma, one.height_sigma) for one in survey.instruments.values()]
    )


def on_tripods(survey: Survey) -> Mask:
    """The readings in use whose instrument has an error of centring or of height."""
    stated = np.asarray(_setup_sigmas(survey).any(axis=1))[survey.instrument]
    return np.asarray(stated & survey.kinds.mounted[survey.kind] & (survey.observations.reason.codes < 0))


def enlarged(survey: Survey) -> Mask:
    """The readings whose sigmas gain those errors. A vector's covariance is always its total."""
    observations = survey.observations
    partial = np.isnan(observations.sigma) | np.asarray(observations.group == ADD_CENTRING)
    return np.asarray(on_tripods(survey) & partial & (survey.kinds.slot[survey.kind] < 0))


def total_sigmas(survey: Survey, coordinates: Floats) -> Floats:
    """σ² + Σ (σ_end · ∂reading/∂end)² over the ends and axes of each reading, with the points at `coordinates`."""
    variance, chosen, stated = np.zeros(len(survey.kind)), enlarged(survey), _setup_sigmas(survey)
    for code in np.unique(survey.kind[chosen]).tolist():
        kind, rows = survey.kinds[code], np.flatnonzero(chosen & (survey.kind == code))
        centring, target_centring, height = stated[survey.instrument[rows]].T
        ends = [coordinates[point].T.copy() for point in survey.ends[: len(kind.ends), rows]]
        for end, position in enumerate(ends):
            position[2] += (survey.ht if end else survey.hi)[rows]
        with np.errstate(all="ignore"):
            gradients = kind.function(*(position[list(kind.axes)] for position in ends))[1]
            for end, gradient in enumerate(gradients):
                for axis, slope in zip(kind.axes, gradient, strict=True):
                    variance[rows] += (slope * (height if axis == 2 else target_centring if end else centring)) ** 2
    # A line with no length has no gradient, and the adjustment names it.
    return np.asarray(np.sqrt(survey.sigma**2 + np.where(np.isfinite(variance), variance, 0.0)))
