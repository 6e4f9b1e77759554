"""Start values from readings that are set aside. Gama takes its own from every reading, used or not."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from adjust.arrays import Mask
from adjust.exceptions import InputError, Log, listing
from adjust.network.build import build_model, checked_content
from adjust.network.input.content import Content
from adjust.network.model.observations import Observations
from adjust.network.model.points import Points
from adjust.network.model.settings import Settings
from adjust.network.solver.initial import Approximation, approximate
from adjust.tables.labels import absent


def with_rough_positions(points: Points, observations: Observations, settings: Settings, log: Log) -> Points:
    """Where the readings in use fit two places equally well, those that are set aside may tell which is meant."""
    if log.found or np.all(observations.reason.codes < 0):
        return points
    flat = Settings(curvature=False, instruments=settings.instruments)
    # The job's own reading reports any fault.
    with suppress(InputError):
        ids, start = _start(points, observations, flat)
        if not (unsure := _could_flip(start)).any():
            return points
        fuller = _start(points, replace(observations, reason=absent(len(observations))), flat)[1]
        found = unsure & ~_could_flip(fuller) & ~fuller.guessed & (not fuller.mirrored)
        if len(rows := np.flatnonzero(found.any(axis=1))):
            log.note(f"Readings that are left out give the rough position of {listing(ids[rows])}.")
            given = np.where(found, np.round(fuller.coordinates + fuller.origin, 4), np.nan)[rows]
            return Points.concatenate([points, replace(Points.bare(ids[rows]), given=given)])
    return points


def _start(points: Points, observations: Observations, settings: Settings) -> tuple[np.ndarray, Approximation]:
    content = checked_content(Content(points=[points], observations=[observations]), settings)
    model = build_model(content, settings, unfinished=True)
    used = (model.survey.observations.reason.codes < 0) & ~np.isnan(model.survey.sigma)
    if not used.any():
        raise InputError("there are no readings to start from")
    return model.survey.points.id, approximate(model, np.flatnonzero(used))


def _could_flip(start: Approximation) -> Mask:
    marks = np.zeros(start.coordinates.shape, dtype=bool)
    for flip in start.flips:
        marks[flip.points] |= flip.axes
    return marks
