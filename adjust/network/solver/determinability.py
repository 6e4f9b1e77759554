"""Finding what the observations do not determine, and saying so in a surveyor's terms."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from adjust.arrays import Floats, Integers, Mask, Sparse, any_column
from adjust.core.ordering import components
from adjust.exceptions import InputError, SolveError, counted, listing
from adjust.network.model.model import Model
from adjust.network.model.motions import HEIGHT_SCALE, PLAN_SCALE, ROTATION, SHIFTS
from adjust.network.model.survey import Survey
from adjust.network.solver.equations import Equations
from adjust.network.solver.gauss_newton import Undetermined

PLAN, HEIGHT = np.array([True, True, False]), np.array([False, False, True])
# Findings of one kind that get a sentence each. The rest share one.
MOST_SENTENCES = 12


@dataclass(frozen=True)
class Exclusion:
    """Coordinates that must be left out. `reason` is short, for tables; `message` is for the user."""

    points: Integers
    axes: Mask
    reason: str
    message: str
    # Readings that go by themselves, while their points stay.
    rows: Integers | None = None
    # Found at a solution or on the way to one, so a mistake elsewhere may be the cause.
    provisional: bool = False


def subject(survey: Survey, points: Integers) -> str:
    return f"{'Point' if len(points) == 1 else 'Points'} {listing(survey.points.id[points], 12)}"


def _parts(survey: Survey, rows: Integers, within: Mask | None = None) -> Integers:
    """The connected part of each point, through these readings and, if given, only these points."""
    ends = survey.ends[:, rows]
    first, second = np.tile(ends[0], 2), ends[1:].ravel()
    joined = second >= 0 if within is None else (second >= 0) & within[first] & within[second]
    return components(len(survey.points), first[joined], second[joined])


def _groups(points: Integers, part: Integers) -> tuple[list[Integers], Integers]:
    """The points of the first few parts, and all the others."""
    first = np.unique(part[points])[:MOST_SENTENCES]
    return [points[part[points] == number] for number in first], points[~np.isin(part[points], first)]


def detached(survey: Survey, rows: Integers, axes: Mask) -> tuple[Mask, Mask, Integers, bool]:
    """The points observed in these axes; those that are cut off; each point's part; and whether there is control.

    Cut off means from all control or, in a free network, from its main part.
    """
    rows = rows[any_column(survey.kinds.uses_axis[:, axes])[survey.kind[rows]]]
    members = np.zeros(len(survey.points) + 1, dtype=bool)
    members[survey.ends[:, rows]] = True
    members = members[:-1]
    if not len(rows):
        return members, members, np.zeros(len(members), dtype=int), False
    anchored = members & any_column(survey.points.fixed[:, axes])
    anchored[survey.ends[0, rows[survey.kinds.named("coordinate")[survey.kind[rows]]]]] = True
    part = _parts(survey, rows)
    sizes = np.bincount(part, members)
    kept = part[anchored]
    # Weighted points that nothing else reaches are no control for the rest.
    controlled = len(kept) > 0 and sizes[kept].max() >= min(sizes.max(), 2)
    if not controlled:
        marked = np.bincount(part, members & any_column(survey.points.datum[:, axes])) > 0
        kept = np.argmax(sizes * (marked >= marked.any()), keepdims=True)
    return members, members & ~np.isin(part, kept), part, bool(controlled)


def islands(survey: Survey, rows: Integers) -> list[Exclusion]:
    """Parts that are cut off. Heights are a network of their own."""
    findings = []
    for axes, what, tie in (
        (PLAN, "in plan", "Observe between the two, or fix two of its points"),
        (HEIGHT, "in height", "Level or measure a zenith angle between the two, or fix one of its heights"),
    ):
        _, loose, part, controlled = detached(survey, rows, axes)
        main = "any control" if controlled else "the main part of the network"
        groups, others = _groups(np.flatnonzero(loose), part)
        for points in [*groups, *([others] if len(others) else [])]:
            message = (
                f"{subject(survey, points)}: left out {what}, as no observation connects this part to {main}. {tie}."
            )
            findings.append(Exclusion(points, axes, "disconnected", message))
    return findings


def loose_points(equations: Equations, design: Sparse, guessed: Mask) -> list[Exclusion]:
    """Points that can move though all others stand still. This catches the common case, in any number, cheaply."""
    free, count = equations.free, equations.coordinate_count
    # Among three points or fewer, the motion of one can be the datum's own.
    if np.count_nonzero(any_column(equations.observed[:, :2])) <= 3:
        return []
    rows = design[:, :count]
    lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
    columns = rows.multiply(1 / np.where(lengths > 0, lengths, 1)[:, None]).tocsc()
    blocks = np.tile(np.eye(3), (len(free), 1, 1))
    for i, j in combinations_with_replacement(np.flatnonzero(free.any(axis=0)).tolist(), 2):
        both = free[:, i] & free[:, j]
        products = columns[:, equations.column[both, i]].multiply(columns[:, equations.column[both, j]])
        blocks[both, i, j] = blocks[both, j, i] = products.sum(axis=0)
    suspects = np.flatnonzero(np.linalg.det(blocks) < 1e-12 * np.einsum("kii->k", blocks) ** 3)
    values, vectors = np.linalg.eigh(blocks[suspects])
    loose = values < 1e-14 * values[:, 2:]
    motion = np.zeros((len(free), 3, 3))
    motion[suspects] = vectors * loose[:, None, :]
    return _loose_findings(equations, motion, np.abs(motion).max(axis=2) > 1e-6, guessed, alone=True)


def loose_parts(equations: Equations, failure: Undetermined, guessed: Mask) -> list[Exclusion]:
    """The points that move in the null space, seen from the largest part that is rigid."""
    null, count = failure.null, equations.coordinate_count
    weight = np.sqrt(equations.linearise(failure.state).system.design.multiply(1.0).power(2).sum(axis=0))
    share = np.abs(null) * np.where(weight > 0, weight, 1)[:, None]
    open_parameters = np.any(share > 1e-6 * share.max(axis=0), axis=1)[equations.first_parameter : equations.unknowns]
    if open_parameters.any():
        names = [
            parameter.name
            for parameter, open_ in zip(equations.model.parameters, open_parameters, strict=True)
            if open_
        ]
        raise SolveError(
            f"{listing(names)} cannot be estimated: the coordinates can absorb it. A scale error needs two control "
            "points or a second instrument; an additive error or refraction needs lines that check each other"
        )
    if len(equations.model.control.motions):
        # The control is the body that stands still, as far as the datum lets it.
        whole, own = failure.datum.defect, equations.motions
        null = equations.mapping_at(failure.state) @ (null - whole @ np.linalg.lstsq(whole[own], null[own], 1e-9)[0])
        motion = (null / np.abs(null).max(axis=0, initial=1e-300)).reshape(*equations.free.shape, -1)
        moving = equations.observed & (np.abs(motion).max(axis=2) > 1e-6)
        return _loose_findings(equations, motion, moving, guessed, alone=False)
    null = null[:count] / np.abs(null[:count]).max(axis=0, initial=1e-300)

    def seen_from_largest(motions: Floats) -> tuple[Floats, Mask, int]:
        motion = np.zeros((*equations.free.shape, null.shape[1]))
        motion[equations.free] = _relative_to_largest_body(equations, null, motions, guessed) if motions.size else null
        moving = np.abs(motion).max(axis=2) > 1e-6
        return motion, moving, int(np.count_nonzero(any_column(equations.free[:, :2]) & ~any_column(moving)))

    motion, moving, still = seen_from_largest(failure.datum.defect[:count])
    defect = failure.datum.defect.shape[1]
    if (still < 3 or defect > 1) and (unheld := unheld_motions(equations, failure.state)).shape[1] > defect:
        # The only azimuth or distance may go to a loose point. Without that point, the rest is a free network.
        other = seen_from_largest(unheld)
        if other[2] > still + 1 and other[1].any():
            motion, moving, _ = other
    return _loose_findings(equations, motion, moving, guessed, alone=False)


def unheld_motions(equations: Equations, state: Floats) -> Floats:
    """The shifts, rotation and scale that move no control, as changes of the free coordinates."""
    survey, observed = equations.model.survey, equations.observed
    held = observed & ~equations.free
    rows = equations.rows[survey.kinds.named("coordinate")[survey.kind[equations.rows]]]
    held[survey.ends[0, rows], survey.kinds.slot[survey.kind[rows]]] = True
    positions = np.where(observed, equations.coordinates(state), 0)
    positions = np.c_[positions / (np.abs(positions).max() or 1), np.ones(len(positions))]
    moves = np.einsum("mij,pj->pim", np.array([*SHIFTS, ROTATION, PLAN_SCALE, HEIGHT_SCALE])[:, :3], positions)
    allowed = linalg.null_space(np.linalg.qr(moves[held], mode="r"), 1e-9) if held.any() else np.eye(moves.shape[2])
    basis, sizes, _ = np.linalg.svd(moves[equations.free] @ allowed, full_matrices=False)
    return np.asarray(basis[:, sizes > 1e-9])


def _relative_to_largest_body(equations: Equations, null: Floats, defect: Floats, guessed: Mask) -> Floats:
    """Take out of each null vector the datum motion of a few neighbours. Keep the choice that stills the most."""
    random = np.random.default_rng(0)
    point, axis = np.nonzero(equations.free)
    ends = equations.model.survey.ends[:2, equations.rows]
    sample = random.permutation(len(point))[:3000]
    mixed = null @ random.uniform(1, 2, null.shape[1])
    # A body counts by its readings, and above all by its datum points. Points with no start value hardly count.
    points = equations.model.survey.points
    worth = np.bincount(ends[ends >= 0], minlength=len(points)) * np.where(guessed, 1e-3, 1)
    worth = np.where(any_column(points.datum), 1e3 * worth, worth)[point[sample]]
    part = 2 * point[sample] + axis[sample] // 2
    best: Integers = sample
    most = -1.0
    for trial in range(120):
        seed = equations.column[ends[:, random.integers(ends.shape[1], size=1 + trial % 2)].ravel()].ravel()
        # Plan and heights can be separate networks, and each needs its seed.
        for group in (axis < 2, axis == 2):
            if group.any() and not group[seed[seed >= 0]].any():
                seed = np.r_[seed, random.choice(np.flatnonzero(group), 1 if group[axis == 2].any() else 0)]
        seed = seed[seed >= 0]
        if len(seed):
            rest = mixed[sample] - defect[sample] @ np.linalg.lstsq(defect[seed], mixed[seed])[0]
            still = np.abs(rest) < 1e-8
            score = float(worth[~np.isin(part, part[~still])].sum())
            if score > most:
                best, most = seed, score
    relative: Floats = null - defect @ np.linalg.lstsq(defect[best], null[best])[0]
    relative /= np.maximum(np.abs(relative).max(axis=0), 1e-6)
    return relative


def _loose_findings(
    equations: Equations, motion: Floats, moving: Mask, guessed: Mask, *, alone: bool
) -> list[Exclusion]:
    survey = equations.model.survey
    findings = []
    in_plan = any_column(moving[:, :2])
    # A point that is loose in plan may still be levelled, so its height is judged again without it.
    for chosen, axes in ((in_plan, PLAN), (moving[:, 2] & ~in_plan, HEIGHT)):
        if not chosen.any():
            continue
        rows = equations.rows[any_column(survey.kinds.uses_axis[:, axes])[survey.kind[equations.rows]]]
        part = np.arange(len(chosen)) if alone else _parts(survey, rows, chosen)
        groups, others = _groups(np.flatnonzero(chosen), part)
        for points in groups:
            own = rows[np.isin(survey.ends[:, rows], points).any(axis=0)]
            how = _how_loose(survey, points, own, None if guessed[points].any() else motion[points], axes)
            findings.append(
                Exclusion(
                    points,
                    axes,
                    "undetermined",
                    f"{subject(survey, points)}: not determined, and left out. {how}",
                )
            )
        if len(others):
            findings.append(
                Exclusion(
                    others,
                    axes,
                    "undetermined",
                    f"{subject(survey, others)}: likewise not determined, and left out.",
                )
            )
    return findings


def _how_loose(survey: Survey, points: Integers, rows: Integers, motion: Floats | None, axes: Mask) -> str:
    """The direction in which they are loose, and what would hold them. `motion` is None without a true position."""
    ends = survey.ends[:, rows]
    neighbours = survey.points.id[np.setdiff1d(ends, np.r_[points, -1])]
    ties = rows[np.any((ends >= 0) & ~np.isin(ends, points), axis=0)]
    held = f"It hangs on {listing(map(survey.observations.describe, ties[:3]))}"
    held += f" and {len(ties) - 3:,} more" if len(ties) > 3 else ""
    held = held if len(ties) else "Nothing ties it to the rest"
    if axes is HEIGHT:
        return f"{held}, and is loose in height. A zenith angle, a levelled difference or a fixed height would hold it."
    direction = ""
    if motion is not None:
        vectors, sizes, _ = np.linalg.svd(motion[np.argmax(np.abs(motion[:, :2]).max(axis=(1, 2))), :2])
        azimuth = round(float(np.degrees(np.arctan2(*vectors[:, 0])))) % 180
        direction = (
            f" along azimuth {azimuth}°" if len(sizes) < 2 or sizes[1] < 1e-6 * sizes[0] else " in every direction"
        )
    distances = survey.kinds.electronic[survey.kind[rows]]
    if len(neighbours) == 1 and len(points) > 1 and distances.any():
        return (
            f"This part can swing about {neighbours[0]}. A distance from it to another determined point, or an angle "
            f"at {neighbours[0]}, would hold it."
        )
    if len(neighbours) == 1 and distances.all():
        return (
            f"{held}, and is loose across that line{direction and ',' + direction}. A direction from {neighbours[0]}, "
            "or a distance from another point, would hold it."
        )
    if len(points) == 1 and not distances.any() and len(np.unique(ends[0])) == 1 and ends[0, 0] != points[0]:
        return (
            f"{held}, and is loose along that ray{direction and ',' + direction}. A distance, or a direction from "
            "another station, would hold it."
        )
    what = "is" if len(points) == 1 else f"its {counted(len(points), 'point')} are"
    return (
        f"{held}, and {what} loose{direction}. A distance along the motion, or a direction across it, from "
        "another point would hold it."
    )


def nominal_height(model: Model) -> float:
    """The height at which readings are reduced when nothing ties theirs down. 6.4 m of it make 1 ppm."""
    given = model.survey.points.given[:, 2]
    if not np.isnan(model.earth.reference_height):
        return model.earth.reference_height
    if not np.isnan(given).all():
        return float(np.nanmean(given))
    if model.earth.projection:
        raise InputError(
            "readings are reduced to the grid from their height, and no point has one. Give one point a rough "
            "height, or set reference_height",
            *model.survey.settings.locate(("crs",)),
        )
    return 0.0


def hold_floating_parts(model: Model, rows: Integers) -> Model:
    """Fix one height in each such part. The part's heights then serve the adjustment, and are not reported."""
    survey, points = model.survey, model.survey.points
    # These need a height to give a plan position. Ranges alone are left to the search for loose parts.
    needing = survey.kinds.having(
        lambda kind: (kind.spatial and "tilt" not in kind.leaves_open) or kind.name == "vector"
    )
    stations = survey.ends[0, rows[needing[survey.kind[rows]]]]
    if not len(stations):
        return model
    members, loose, part, controlled = detached(survey, rows, HEIGHT)
    floating = loose & np.isin(part, part[stations])
    given = ~np.isnan(points.given[:, 2])
    if not floating.any() or (not controlled and np.any(members & ~loose & given)):
        return model
    if not controlled:
        floating |= members & ~loose
    chosen = np.flatnonzero(floating)
    given_first = chosen[np.argsort(~given[chosen], kind="stable")]
    anchors = given_first[np.unique(part[given_first], return_index=True)[1]]
    values, fixed = points.given.copy(), points.fixed.copy()
    fixed[anchors, 2] = True
    message = f"{subject(survey, chosen)}: no height is given, as no observation ties it to a fixed height."
    if not given[anchors].all():
        values[anchors[~given[anchors]], 2] = height = nominal_height(model)
        if model.earth.projection or not np.isnan(model.earth.reference_height):
            message += (
                f" The readings are reduced as if at {height:,.0f} m; a rough height for one point replaces that."
            )
    points = replace(points, given=values, fixed=fixed)
    return replace(model, survey=replace(survey, points=points, floating=chosen), warnings=(*model.warnings, message))
