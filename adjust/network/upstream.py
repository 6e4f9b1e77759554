"""Control from an earlier result: which points it holds, and its errors as identified sources."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adjust.arrays import any_column
from adjust.exceptions import Log
from adjust.network.model.control import Control
from adjust.network.model.errors import Sources
from adjust.network.model.kinds import AXES
from adjust.network.model.points import Points
from adjust.network.model.settings import parse_settings
from adjust.network.model.survey import Survey
from adjust.network.results.result import Result
from adjust.outcome import data_of
from adjust.tables.labels import text_of

UPSTREAM = "upstream"


def adopt_control(upstream: Result, survey: Survey, content: str, sources: Sources, log: Log) -> tuple[Points, Control]:
    """Hold every point that the earlier result has, and add its errors to `sources`."""
    data = data_of(upstream)
    points, settings, record = survey.points, survey.settings, data.record
    if content in record.lineage:
        settings.refuse(log, ("control",), "it comes from these same observations, which would count twice")
    else:
        _check_repeats(upstream, survey, log)
    _check_surface(record.settings, survey, log)
    earlier = pd.Index(data.points["point"]).get_indexer(points.id)
    values = np.vstack([data.points[list(AXES)].to_numpy(), np.full(3, np.nan)])[earlier]
    sigma = np.nan_to_num(data.points[[f"sigma_{axis}" for axis in AXES]].to_numpy())[earlier]
    held = ~np.isnan(values)
    if not held.any():
        settings.refuse(log, ("control",), "it has no point in common with this network")
    agrees = points.fixed & (sigma == 0) & (np.abs(values - points.given) < 1e-8)
    log.flag(
        any_column(held & (points.fixed | ~np.isnan(points.sigma)) & ~agrees),
        lambda row: (
            f"point '{points.id[row]}' comes from the control result, so it cannot be fixed or weighted here too"
        ),
        points.place,
    )
    points = replace(points, given=np.where(held, values, points.given), fixed=points.fixed | held)

    point, axis = np.nonzero(held & (sigma > 0))
    if not len(point):
        return points, Control.none()
    # In the earlier result's order, so that the same control gives the same sources in any job.
    order = np.argsort(3 * earlier[point] + axis)
    point, axis = point[order], axis[order]
    precision = data.precision
    functions = precision.functions[3 * earlier[point] + axis]
    identified = precision.covariance.loadings(functions, np.array(list(precision.identities.values()), dtype=int))
    total = precision.covariance.of(functions)
    variances, directions = np.linalg.eigh(total - identified @ identified.T)
    real = variances > 1e-13 * np.trace(total)
    own = directions[:, real] * np.sqrt(variances[real])
    own *= np.sign(own[np.abs(own).argmax(axis=0), np.arange(own.shape[1])])

    errors, taken = [], set(sources.names)
    for identity, row in precision.identities.items():
        name = precision.covariance.names[precision.covariance.labels[row]]
        errors.append(sources.single(f"{UPSTREAM}.{name}" if name in taken else name, identity))
    chosen = hashlib.sha256(repr([*zip(points.id[point], axis.tolist(), strict=True)]).encode()).hexdigest()[:16]
    errors += [sources.single(UPSTREAM, f"job {record.lineage[0]}/{chosen}/{k}") for k in range(own.shape[1])]
    return points, Control(3 * point + axis, np.array(errors), np.hstack([identified, own]))


def _check_surface(stated: Mapping[str, Any], survey: Survey, log: Log) -> None:
    """The new readings must be reduced to the surface that the control's coordinates are on."""
    theirs, ours = parse_settings(stated, Log()), survey.settings
    in_plan = bool(survey.kinds.uses_axis[survey.kind, :2].any())
    for key, differs in (
        ("crs", theirs.crs and in_plan and crs_code(theirs.crs) != crs_code(ours.crs)),
        ("heights", theirs.heights and ours.heights and theirs.heights != ours.heights),
        (
            "reference_height",
            theirs.reference_height
            and in_plan
            and not theirs.crs
            and not abs(theirs.metres(theirs.reference_height) - ours.metres(ours.reference_height)) < 1e-3,
        ),
    ):
        if differs:
            ours.refuse(log, ("control",), f'it has {key} = "{stated[key]}", so this project needs the same')


def crs_code(crs: str | None) -> str:
    return str(crs).lower().removeprefix("epsg:")


def readings_of(result: Result) -> pd.MultiIndex:
    """The kind, ends and value of each reading in use."""
    table = data_of(result).observations
    table = table[table["used"] & (table["kind"] != "coordinate")]
    words = (text_of(table[name].array) for name in ("kind", "from", "to"))
    return pd.MultiIndex.from_arrays([*words, table["observed"]])


def _check_repeats(upstream: Result, survey: Survey, log: Log) -> None:
    """Readings that are in the control already. One or two can be equal by chance."""
    observations, theirs = survey.observations, readings_of(upstream)
    rows = np.flatnonzero((observations.reason.codes < 0) & ~survey.kinds.named("coordinate")[survey.kind])
    kinds = np.array([kind.name for kind in survey.kinds], dtype=object)[survey.kind[rows]]
    ends = (text_of(column[rows]) for column in (observations.station, observations.target))
    ours = pd.MultiIndex.from_arrays([kinds, *ends, observations.value[rows]])
    repeats = rows[ours.isin(theirs)]
    if len(repeats) < 3:
        return
    first = observations.describe(repeats[0])
    if theirs.isin(ours).all():
        survey.settings.refuse(log, ("control",), f"its readings are here too, such as {first}, and would count twice")
    log.doubt(
        f"{len(repeats):,} readings equal some of the control's own, the first being {first}. If they are the same "
        "readings, they count twice and the sigmas are too small."
    )
