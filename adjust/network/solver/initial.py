"""Start values for a survey: its readings put as `start` wants them, and what that cannot place."""

from dataclasses import dataclass

import numpy as np

from adjust.arrays import Floats, Integers, Mask, any_column
from adjust.exceptions import InputError, listing
from adjust.network.model.kinds import AXES, code
from adjust.network.model.model import Model
from adjust.network.model.reductions import check_grid
from adjust.network.solver.determinability import HEIGHT, PLAN, Exclusion, nominal_height, subject
from adjust.network.solver.equations import Equations, observed_components
from adjust.network.solver.sights import SAME, SightLines
from adjust.progress import phase


@dataclass(frozen=True)
class Approximation:
    origin: Floats
    # Relative to the origin. Those marked `guessed` are random: good for finding what is loose, and no more.
    coordinates: Floats
    guessed: Mask
    flips: list[Exclusion]
    mirrored: bool


def approximate(model: Model, rows: Integers) -> Approximation:
    survey = model.survey
    given = survey.points.given.copy()
    is_position = survey.kinds.named("coordinate")[survey.kind[rows]]
    positions = rows[is_position]
    cells = survey.ends[0, positions], np.array([kind.axes[0] for kind in survey.kinds])[survey.kind[positions]]
    given[cells] = np.where(np.isnan(given[cells]), survey.value[positions], given[cells])
    needed = observed_components(survey, rows)
    known = needed & ~np.isnan(given)
    origin = np.round(np.where(known, given, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)) * PLAN
    coordinates = given - origin
    if model.earth.projection and needed[:, :2].any():
        placed = known[:, :2].all(axis=1)
        if not placed.any():
            raise InputError(
                "a crs needs the coordinates of at least one observed point",
                *survey.settings.locate(("crs",)),
            )
        check_grid(model.earth.projection, given[placed, :2])

    flips, mirrored = [], False
    if np.any(needed & ~known):
        with phase("start values"):
            from adjust.network.start import Readings, start_values

            # A user's own kind helps only if it can be restated as a built-in one.
            useful = survey.kinds.having(lambda kind: kind.restated or kind not in survey.kinds.own)
            lines = rows[~is_position & useful[survey.kind[rows]]]
            kind, value = _on_grid(model, lines, origin)
            station, target, back = survey.ends[:, lines]
            sigma, hi, ht = (column[lines] for column in (survey.sigma, survey.hi, survey.ht))
            readings = Readings(kind, station, target, back, value, sigma, hi, ht, survey.orientation[lines])
            start = start_values(coordinates, readings)
        coordinates, mirrored = start.coordinates.copy(), start.mirrored
        if (
            needed[:, 2].any()
            and not known[:, 2].any()
            and any(kind.spatial or kind.name == "vector" for kind in survey.kinds.among(survey.kind[rows]))
        ):
            coordinates[:, 2] += _height_shift(model, coordinates[needed[:, 2], 2])
        for flip in start.flips:
            if not np.isnan(coordinates[flip.points, :2]).any():
                message = (
                    f"{subject(survey, flip.points)}: left out in height, as slope distances fit equally well above "
                    f"and below. Give a zenith angle, or a rough height for {survey.points.id[flip.points[0]]}."
                )
                flips.append(Exclusion(flip.points, HEIGHT, "could flip", message))
                continue
            about = f"about {listing(survey.points.id[flip.hinge])}" if len(flip.hinge) else "as a whole"
            message = (
                f"{subject(survey, flip.points)}: left out, as this part could flip {about}; both sides "
                "fit equally well. "
                f"Give one rough coordinate for {survey.points.id[flip.points[0]]}."
            )
            flips.append(Exclusion(flip.points, PLAN, "could flip", message))
    guessed = needed & np.isnan(coordinates)
    if guessed.any():
        spread = np.maximum(np.abs(np.nan_to_num(coordinates)).max(axis=0) * PLAN, 10)
        coordinates[guessed] = (np.random.default_rng(0).uniform(-1, 1, coordinates.shape) * spread)[guessed]
    return Approximation(origin, coordinates, guessed, flips, mirrored)


def _height_shift(model: Model, heights: Floats) -> float:
    """Heights with an arbitrary datum still enter the reductions, so their mean is put where those expect it."""
    found = heights[~np.isnan(heights)]
    matters = model.earth.projection or not np.isnan(model.earth.reference_height)
    return nominal_height(model) - float(found.mean()) if matters and len(found) else 0.0


def misplaced(equations: Equations) -> Mask:
    """Given, adjustable coordinates that bear the blame for a reading that is off by a tenth or more at the start."""
    survey, rows = equations.model.survey, equations.rows
    kind, ends, points = survey.kind[rows], survey.ends[:, rows], survey.points
    misclosures = equations.linearise(equations.initial_state()).residuals
    gross = (survey.kinds.angular | survey.kinds.electronic)[kind] & ~(
        np.abs(misclosures) < 0.1 * np.where(survey.kinds.angular[kind], 1, survey.value[rows])
    )
    sights = SightLines.of(survey, rows)
    gross[sights.reading[sights.lengths(equations.start) < SAME]] = True
    approximate = equations.free & ~np.isnan(points.given) & np.isnan(points.sigma)
    # Each point's share of gross readings. The extra last entry stands for an absent end.
    bad, all_ = (
        np.bincount(part.ravel() % (len(points) + 1), minlength=len(points) + 1) for part in (ends[:, gross], ends)
    )
    share = (bad / np.maximum(all_, 1) * np.r_[any_column(approximate), False])[ends[:, gross]]
    blamed = np.zeros(len(points) + 1, dtype=bool)
    blamed[ends[:, gross][share == share.max(axis=0)]] = True
    wrong: Mask = approximate & blamed[:-1, None]
    return wrong


def _on_grid(model: Model, rows: Integers, origin: Floats) -> tuple[Integers, Floats]:
    """Kinds and values, with geocentric vectors and true azimuths turned to the grid at the origin."""
    survey, projection = model.survey, model.earth.projection
    kind, value = survey.kinds.restate(survey.kind[rows], survey.value[rows])
    if projection is None or not np.any((survey.kinds.geocentric | survey.kinds.named("azimuth"))[kind]):
        return kind, value
    axes = projection.grid_axes(origin[None, :2])[0]
    vectors = np.flatnonzero(survey.kinds.geocentric[kind]).reshape(-1, 3)
    kind[vectors] = [code("vector", axis) for axis in AXES]
    value[vectors] = value[vectors] @ np.linalg.inv(axes)
    if model.earth.true_azimuths:
        east, north, _ = projection.horizons(origin[None, :2])[1][0] @ axes[1]
        value[survey.kinds.named("azimuth")[kind]] -= np.arctan2(east, north)
    return kind, value
