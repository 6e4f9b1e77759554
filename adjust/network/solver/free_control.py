"""A free control that faces the wrong way is turned before the iteration, which could not find half a turn."""

from dataclasses import replace

import numpy as np

from adjust.exceptions import AdjustError
from adjust.network.model.model import Model
from adjust.network.model.motions import GENERATORS, MOTIONS
from adjust.network.solver.initial import approximate

# Radians. The iteration finds less than this by itself.
_LARGE = 1.0


def turned_to_own_points(model: Model) -> Model:
    """The same model, with the control roughly in the axes of the job's own held points, if it has two or more."""
    survey, control = model.survey, model.control
    points, motions = survey.points, control.motions
    rotation = np.eye(len(GENERATORS))[MOTIONS.index("rotation")]
    turns = np.abs(motions.combinations.T - rotation).max(axis=1) < 1e-6
    if not turns.any():
        return model
    theirs = np.isin(np.arange(len(points)), control.components // 3)
    own = (points.fixed | ~np.isnan(points.sigma))[:, :2].all(axis=1) & ~theirs
    if np.count_nonzero(own) < 2:
        return model

    # Where the readings put those points in the control's axes.
    local = replace(points, given=np.where(theirs[:, None], points.given, np.nan))
    oriented = survey.kinds.named("azimuth", "vector", "coordinate")[survey.kind]
    rows = np.flatnonzero((survey.observations.reason.codes < 0) & ~oriented)
    try:
        start = approximate(replace(model, survey=replace(survey, points=local)), rows)
    except AdjustError:
        return model
    own &= (~start.guessed & np.isfinite(start.coordinates))[:, :2].all(axis=1)
    if np.count_nonzero(own) < 2:
        return model
    found, given = (side[own, :2] @ np.array([1j, 1]) for side in (start.coordinates, points.given))
    angle = float(np.angle(np.vdot(found - found.mean(), given - given.mean())))
    if abs(angle) < _LARGE:
        return model

    sizes, turned = turns * angle * motions.extent, points.given.copy()
    positions = np.nan_to_num(turned[control.components // 3] - motions.centre)
    change, derivatives = control.displaced(positions, sizes, np.zeros(len(control.errors)))
    turned.ravel()[control.components] += change
    motions = replace(motions, anchors=motions.moved_anchors(sizes))
    control = replace(control, loadings=-derivatives[:, len(motions) :], motions=motions)
    return replace(model, survey=replace(survey, points=replace(points, given=turned)), control=control)
