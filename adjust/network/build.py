"""From what the readers have gathered to a checked model."""

import hashlib
from dataclasses import replace

import numpy as np

from adjust.core.threads import one_thread
from adjust.exceptions import NO_ATMOSPHERE, NO_SIGMA
from adjust.network.input.content import Content
from adjust.network.input.edits import edited, without_edits
from adjust.network.input.observation_table import add_correlations
from adjust.network.model.control import Control
from adjust.network.model.errors import errors_of
from adjust.network.model.model import Model
from adjust.network.model.observations import Observations
from adjust.network.model.points import Points
from adjust.network.model.reductions import earth_of
from adjust.network.model.settings import Settings
from adjust.network.model.survey import Survey, prepare
from adjust.network.model.unasked import without_foreign_unknowns
from adjust.network.results.result import Result
from adjust.network.solver.centring import with_independent_centring
from adjust.network.solver.free_control import turned_to_own_points
from adjust.network.upstream import adopt_control, weight_fixed_points
from adjust.outcome import data_of


def checked_content(content: Content, settings: Settings) -> Content:
    """The same content as one table of points and one of observations, each free of faults of its own."""
    content, log = edited(content, settings), content.log
    points = Points.concatenate(content.points).merged(log)
    observations = Observations.concatenate(content.observations)
    if not len(observations) and not log.found:
        log.refuse("there are no observations", list(content.checksums)[-1] if content.checksums else None)
    observations.check(log)
    for table, its_settings in content.correlations:
        observations = add_correlations(observations, table, its_settings)
    log.raise_any()
    return replace(content, points=[points], observations=[observations], correlations=[])


def build_model(content: Content, settings: Settings, *, unfinished: bool = False) -> Model:
    """The model of checked content. If it is `unfinished`, it may lack its sigmas and `atmosphere`."""
    log, settings = content.log.copy(), without_edits(settings)
    points = content.points[0]
    if isinstance(content.control, Result):
        points = weight_fixed_points(content.control, points, log)
    survey = prepare(points, content.observations[0], settings, log)
    gaps = [fault for fault in log.found if unfinished and fault.code in (NO_SIGMA, NO_ATMOSPHERE)]
    log.found = [fault for fault in log.found if fault not in gaps]
    log.raise_any()
    survey = without_foreign_unknowns(survey, content.foreign)
    sources, parameters = errors_of(survey, log)
    lineage, control = [_fingerprint(survey)], Control.none()
    if isinstance(content.control, Result):
        with one_thread():
            points, control = adopt_control(content.control, survey, lineage[0], sources, parameters, log)
        survey = replace(survey, points=points)
        lineage += data_of(content.control).record.lineage
    earth = earth_of(survey, log)
    log.raise_any()
    model = Model(
        survey,
        earth,
        sources,
        parameters,
        control,
        warnings=tuple(log.warnings),
        notes=tuple(log.notes),
        bare_angle_sigmas=bool(content.foreign) or "angle" in log.assumed_units,
        lineage=tuple(lineage),
        gaps=tuple(gaps),
    )
    if gaps:
        return model
    # A plan's readings come from its coordinates, so they agree already.
    return with_independent_centring(model if content.planned else turned_to_own_points(model), planned=content.planned)


def _fingerprint(survey: Survey) -> str:
    """Identifies a job's own errors by its readings, whatever the files are called and however the rows are ordered."""
    digest = hashlib.sha256()
    for column in (survey.value, survey.sigma):
        digest.update(np.sort(column).tobytes())
    digest.update("\0".join(sorted(survey.points.id.tolist())).encode(errors="replace"))
    return digest.hexdigest()[:32]
