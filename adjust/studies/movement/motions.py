"""The motions by which two epochs' datums may differ, and the finite transformation that removes them.

A motion is one of the generators M of `network/model/motions.py`, and exp(M) is its finite form.
"""

import numpy as np
from scipy.linalg import expm

from adjust.arrays import Floats, Mask
from adjust.exceptions import SolveError
from adjust.network.model.kinds import Kinds
from adjust.network.model.motions import GENERATORS, HEIGHT_SCALE, PLAN_SCALE, ROTATION, TILTS
from adjust.studies.movement.epoch import Epoch


def effects(motions: Floats, positions: Floats) -> Floats:
    """What each motion does, by point, axis and motion."""
    moves: Floats = np.tensordot(positions, motions[:, :3, :3].T, 1) + motions[:, :3, 3].T
    return moves


def defect_of(epoch: Epoch, positions: Floats) -> list[Floats]:
    """The motions that an adjustment left open, for its points at these reduced positions."""
    precision = epoch.data.precision
    defect = precision.functions[np.flatnonzero(epoch.observed)] @ precision.datum.defect
    if not defect.size:
        return []
    weights = np.linalg.lstsq(effects(GENERATORS, positions)[epoch.observed], np.linalg.qr(defect)[0], rcond=1e-7)[0]
    return list(np.tensordot(weights.T / np.linalg.norm(weights, axis=0)[:, None], GENERATORS, 1))


def settled_by_control(epoch: Epoch) -> list[Floats]:
    """The motions beyond shifts that these kinds of reading say nothing of."""
    if not (epoch.has_control and epoch.observed[:, :2].any()):
        return []
    kinds = [kind for kind in Kinds.from_plain(epoch.data.record.kinds) if kind.name in epoch.kinds - {"coordinate"}]
    in_plan, in_height = ([kind for kind in kinds if axis in kind.axes] for axis in (0, 2))
    motions = [ROTATION] if all("rotation" in kind.leaves_open for kind in kinds) else []
    if all("scale" in kind.leaves_open for kind in in_plan):
        # Vertical angles tie the scale of the heights to that of the plan. Levelling then gives both.
        if not any(kind in in_plan for kind in in_height):
            motions.append(PLAN_SCALE)
        elif all(kind in in_plan for kind in in_height):
            motions.append(PLAN_SCALE + HEIGHT_SCALE)
    if kinds and all("tilt" in kind.leaves_open for kind in kinds):
        motions += TILTS
    return motions


def independent(motions: list[Floats], positions: Floats, components: Mask) -> Floats:
    """Those of the motions that add something to the ones before them, on these components."""
    kept, basis = [], np.zeros((np.count_nonzero(components), 0))
    for motion in motions:
        move = effects(motion[None], positions)[components]
        rest = move - basis @ (basis.T @ move)
        if (size := np.linalg.norm(rest)) > 1e-6 * np.sqrt(len(rest)):
            kept.append(motion)
            basis = np.hstack([basis, rest / size])
    return np.array(kept).reshape(-1, 4, 4)


def transformed(transformation: Floats, positions: Floats) -> Floats:
    moved: Floats = positions @ transformation[:3, :3].T + transformation[:3, 3]
    return moved


def rough_fit(motions: Floats, source: Floats, target: Floats, components: Mask) -> Floats:
    """The turn about the vertical in closed form, since iteration stalls at half a turn."""
    plan = components[:, :2].all(axis=1)
    turning = (motions[:, 0, 1] - motions[:, 1, 0]) / 2
    if plan.sum() < 2 or turning @ turning < 1e-6 or np.abs(motions[:, 2, :2]).max() > 1e-6:
        return np.eye(4)
    ours, theirs = ((part[plan, :2] - part[plan, :2].mean(axis=0)) @ np.array([1, 1j]) for part in (source, target))
    angle = -np.angle(np.vdot(ours, theirs))
    scaling = motions[:, 0, 0] * (np.abs(motions[:, 0, 0]).max() > 1e-6)
    weights = np.linalg.lstsq(np.array([turning, scaling]), np.array([angle, 0]), rcond=1e-6)[0]
    return np.asarray(expm(np.tensordot(weights, motions, 1)))


def fit(motions: Floats, source: Floats, target: Floats, components: Mask, start: Floats) -> Floats:
    """The transformation that brings these components of `source` nearest to `target`, by Gauss–Newton."""
    points = components.any(axis=1)
    source, target, components, transformation = source[points], target[points], components[points], start
    for _ in range(500):
        moved = transformed(transformation, source)
        step = np.linalg.lstsq(effects(motions, moved)[components], (target - moved)[components], rcond=1e-9)[0]
        motion = np.tensordot(step, motions, 1)
        # A long step in scale or angle overshoots.
        transformation = expm(motion / max(1.0, 2 * np.abs(motion[:3, :3]).max())) @ transformation
        if np.abs(motion).max() < 1e-10:
            return np.asarray(transformation)
    raise SolveError("the epochs do not have the same shape even roughly; check that their points' names agree")
