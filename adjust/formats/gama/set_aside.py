"""Start values from readings that are set aside. Gama takes its own from every reading, used or not."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from adjust.arrays import Mask
from adjust.exceptions import InputError, Log, listing
from adjust.network.build import build_model, checked_content
from adjust.network.input.content import Content
from adjust.network.model.points import Points
from adjust.network.model.settings import Settings
from adjust.network.solver.initial import Approximation, approximate

# Why the reader sets the readings of a point aside.
CAUSES = ("not declared", "neither fixed nor adjusted in the components observed")
REASONS = tuple(f"point {cause}" for cause in CAUSES)


def add_rough_positions(content: Content, settings: Settings) -> None:
    """Where the readings in use fit two places equally well, those that are set aside may tell which is meant.

    It comes after all of a job's files, since any of them may give the point.
    """
    if content.log.found or content.planned or not any(one.reason.isin(REASONS).any() for one in content.observations):
        return
    # The job's own check reports any fault.
    with suppress(InputError):
        trial = checked_content(replace(content, log=Log(), correlations=[]), settings)
        points, start = _start(trial, settings)
        if not (unsure := _could_flip(start)).any():
            return
        readings = trial.observations[0]
        reason = readings.reason.remove_categories(readings.reason.categories.intersection(REASONS))
        fuller = _start(replace(trial, observations=[replace(readings, reason=reason)]), settings)[1]
        found = unsure & np.isnan(points.given) & ~_could_flip(fuller) & ~fuller.guessed & (not fuller.mirrored)
        if len(rows := np.flatnonzero(found.any(axis=1))):
            content.log.note(f"Readings that are left out give the rough position of {listing(points.id[rows])}.")
            given = np.where(found, np.round(fuller.coordinates + fuller.origin, 4), np.nan)[rows]
            content.points.append(replace(Points.bare(points.id[rows]), given=given))


def _start(content: Content, settings: Settings) -> tuple[Points, Approximation]:
    model = build_model(content, settings, unfinished=True)
    used = (model.survey.observations.reason.codes < 0) & ~np.isnan(model.survey.sigma)
    if not used.any():
        raise InputError("there are no readings to start from")
    return model.survey.points, approximate(model, np.flatnonzero(used))


def _could_flip(start: Approximation) -> Mask:
    marks = np.zeros(start.coordinates.shape, dtype=bool)
    for flip in start.flips:
        marks[flip.points] |= flip.axes
    return marks
