"""Control from an earlier result: which points it holds, and its errors as identified sources."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse, any_column
from adjust.exceptions import Log, listing
from adjust.network.model.control import Control, Learnt, OpenMotions
from adjust.network.model.error_terms import INSTRUMENT_ERRORS
from adjust.network.model.errors import Effect, Parameter, Sources
from adjust.network.model.kinds import AXES
from adjust.network.model.points import Points
from adjust.network.model.settings import parse_settings
from adjust.network.model.survey import Survey
from adjust.network.results.handed_on import UPSTREAM, estimate_keys, estimates_of, moving_components, open_motions
from adjust.network.results.result import Result
from adjust.network.results.result_data import ResultData
from adjust.outcome import data_of
from adjust.tables.labels import text_of

# A control of up to this many coordinates has the same sources whichever of its points a job holds.
WHOLE = 150
# Metres: the sigma that stands for a fixed coordinate, where that coordinate is one of a free control.
TIGHT = 1e-6


def weight_fixed_points(upstream: Result, points: Points, log: Log) -> Points:
    """A fixed coordinate of a free control is a condition on its motions and errors. An observation states that."""
    data = data_of(upstream)
    if not data.precision.datum.defect.size:
        return points
    moving = np.vstack([moving_components(data), np.zeros(3, dtype=bool)])[data.ids.get_indexer(points.id)]
    if not (tied := moving & points.fixed).any():
        return points
    log.note(
        f"The free control is brought onto the fixed {listing(points.id[any_column(tied)])}. These coordinates count "
        f"as observed, with a sigma of {1e3 * TIGHT:g} mm."
    )
    return replace(points, fixed=points.fixed & ~tied, sigma=np.where(tied, TIGHT, points.sigma))


def adopt_control(
    upstream: Result, survey: Survey, content: str, sources: Sources, parameters: list[Parameter], log: Log
) -> tuple[Points, Control]:
    """Hold every point that the earlier result has, and add its errors to `sources`.

    The errors that it has estimated already are taken out of `parameters`.
    """
    data = data_of(upstream)
    points, settings, record = survey.points, survey.settings, data.record
    if content in record.lineage:
        settings.refuse(log, ("control",), "it comes from these same observations, which would count twice")
    else:
        _check_repeats(upstream, survey, log)
    _check_surface(record.settings, survey, log)
    earlier = data.ids.get_indexer(points.id)
    values = np.vstack([data.coordinates, np.full(3, np.nan)])[earlier]
    moving = moving_components(data)
    uncertain = moving | (data.points[[f"sigma_{axis}" for axis in AXES]].to_numpy() > 0)
    held = ~np.isnan(values)
    if not held.any():
        settings.refuse(log, ("control",), "it has no point in common with this network")
    agrees = points.fixed & ~uncertain[earlier] & (np.abs(values - points.given) < 1e-8)
    stated = points.fixed | ~np.isnan(points.sigma)
    log.flag(
        any_column(held & stated & ~agrees & ~(moving & ~_weighted(data))[earlier]),
        lambda row: (
            f"point '{points.id[row]}' comes from the control result, so it cannot be fixed or weighted here too"
        ),
        points.place,
    )
    points = replace(points, given=np.where(held, values, points.given), fixed=points.fixed | held)

    point, axis = np.nonzero(held & uncertain[earlier])
    # In the earlier result's order, so that the same control gives the same sources in any job.
    order = np.argsort(3 * earlier[point] + axis)
    components, theirs = (3 * point + axis)[order], (3 * earlier[point] + axis)[order]
    estimates, functions = estimates_of(data, log)
    if not len(components) and not estimates:
        return points, Control.none()
    # The first release took the sources from the held points alone. Its jobs on this control must still compare.
    whole = data.precision.estimates is not None and np.count_nonzero(uncertain) <= WHOLE
    spanned = np.flatnonzero(uncertain) if whole else theirs
    errors, loadings = _errors(data, functions, spanned, sources)
    learnt = {key: Learnt(value, loadings[k]) for k, (key, value) in enumerate(estimates.items())}
    inherited = _inherit(survey, sources, parameters, learnt, log)
    motions = open_motions(data, theirs[moving.ravel()[theirs]], log)
    loadings = loadings[len(estimates) + spanned.searchsorted(theirs)]
    if (shift := _shift_to_own_points(survey, values, motions)).any():
        points = replace(points, given=points.given + shift * (held & moving[earlier]))
        motions = motions.shifted(shift)
    return points, Control(components, errors, loadings, learnt, inherited, motions)


def _shift_to_own_points(survey: Survey, control: Floats, motions: OpenMotions) -> Floats:
    """Start values need a control in local axes to lie near the job's held points, if no reading could span the gap."""
    points = survey.points
    own = points.given[(points.fixed | ~np.isnan(points.sigma))[:, :2].all(axis=1), :2]
    if not len(own) or not motions.shifts_in_plan or np.isnan(control[:, :2]).all(axis=0).any():
        return np.zeros(3)
    gaps = own - np.nanmean(control[:, :2], axis=0)
    lengths = survey.value[~(survey.kinds.angular | survey.kinds.named("coordinate"))[survey.kind]]
    if np.linalg.norm(gaps, axis=1).min() < np.nansum(np.abs(lengths)) + 30 * motions.extent:
        return np.zeros(3)
    return np.asarray(np.r_[np.median(gaps, axis=0), 0])


def _weighted(data: ResultData) -> Mask:
    """The coordinates that the result had as observations. Given again, they would count twice."""
    table = data.observations
    table = table[table["used"] & (table["kind"] == "coordinate")]
    marks = np.zeros((len(data.ids) + 1, 3), dtype=bool)
    axis = pd.Index(list(AXES)).get_indexer(text_of(table["component"].array))
    marks[data.ids.get_indexer(text_of(table["from"].array)), axis] = True
    return marks[:-1]


def _errors(data: ResultData, shared: Sparse, components: Integers, sources: Sources) -> tuple[Integers, Floats]:
    """The sources of the result's errors, and the loadings on them of its shared errors and then of these components.

    Those with an identity keep it. The rest stand for the result's own readings: first as few as the shared errors
    need, since these reach every new reading, and then what the coordinates have beyond them.
    """
    precision, count = data.precision, shared.shape[0]
    functions = sparse.vstack([shared, precision.functions[components]], format="csr")
    identified = precision.covariance.loadings(functions, np.array(list(precision.identities.values()), dtype=int))
    total = precision.covariance.of(functions)
    rest = total - identified @ identified.T

    sigma = np.sqrt(np.maximum(np.diag(total)[:count], 1e-60))
    told = np.flatnonzero(np.diag(rest)[:count] > 1e-11 * sigma**2)
    variances, directions = np.linalg.eigh(rest[np.ix_(told, told)] / np.outer(sigma[told], sigma[told]))
    directions = directions[:, variances > 1e-11]
    first = (rest[:, told] / sigma[told]) @ (directions / np.sqrt(variances[variances > 1e-11])) @ directions.T
    own, symmetric = _root((rest - first @ first.T)[count:, count:], 1e-13 * np.trace(total[count:, count:]))
    loadings = np.hstack([identified, first, np.vstack([np.zeros((count, own.shape[1])), own])])
    loadings[:count][np.abs(loadings[:count]) < 1e-10 * sigma[:, None]] = 0

    errors, taken = [], set(sources.names)
    for identity, row in precision.identities.items():
        name = precision.names[precision.labels[row]]
        errors.append(sources.single(f"{UPSTREAM}.{name}" if name in taken else name, identity))
    chosen = [*zip(data.ids.to_numpy()[components // 3], (components % 3).tolist(), strict=True)]
    job, digest = f"job {data.record.lineage[0]}", hashlib.sha256(repr(chosen).encode()).hexdigest()[:16]
    # Each way of splitting the errors has identities of its own.
    way = "".join(f"{word} " for word, used in (("after", len(told)), ("root", symmetric)) if used)
    errors += [sources.single(UPSTREAM, f"{job}/shared/{k}") for k in told]
    errors += [sources.single(UPSTREAM, f"{job}/{way}{digest}/{k}") for k in range(own.shape[1])]
    return np.array(errors, dtype=int), loadings


def _root(covariance: Floats, negligible: float) -> tuple[Floats, bool]:
    """Loadings with this covariance that rounding cannot change, and whether they are its symmetric root.

    They are its principal axes, unless two are equally long or the sign of one is in doubt, as in a regular figure.
    """
    variances, directions = np.linalg.eigh(covariance)
    variances, directions = variances[variances > negligible], directions[:, variances > negligible]
    if not len(variances):
        return directions, False
    lean = directions.max(axis=0) + directions.min(axis=0)
    if np.all(np.diff(variances) > 1e-8 * variances[-1]) and np.all(np.abs(lean) > 1e-6):
        return directions * np.sqrt(variances) * np.sign(lean), False
    return directions * np.sqrt(variances) @ directions.T, True


def _inherit(
    survey: Survey, sources: Sources, parameters: list[Parameter], learnt: dict[str, Learnt], log: Log
) -> tuple[tuple[str, Parameter], ...]:
    """Join this job's errors to those that the control estimated. As within one job, an estimate replaces a sigma."""
    keys = estimate_keys(survey.instruments)
    inherited = [(keys[one.name], one) for one in parameters if keys.get(one.name) in learnt]
    parameters[:] = [one for one in parameters if keys.get(one.name) not in learnt]
    estimated = {one.name for one in parameters}
    for parameter, key in keys.items():
        name = parameter.removesuffix("_error")
        instrument, _, error = name.rpartition(".")
        identity = f"serial {survey.instruments[instrument].serial}/{error}"
        stated = sources.named.get(name)
        if key in learnt and stated:
            size = float(stated.sizes[0])
            learnt[identity] = Learnt(learnt[key].estimate / size, learnt[key].loadings / size)
            # It acts through its source, and is reported as a parameter.
            inherited.append((key, Parameter(parameter, sources.named.pop(name).unit, (), size)))
            log.note(f"The control has estimated {name}. That estimate is applied, and replaces the stated sigma.")
        elif not stated and parameter not in estimated:
            # Face pairs of the earlier job would make a joint adjustment estimate it unasked, for these readings too.
            term, number = INSTRUMENT_ERRORS[error], list(survey.instruments).index(instrument)
            unasked = term.paired_in and getattr(survey.instruments[instrument], f"{error}_sigma") is None
            if unasked and key in learnt and key not in dict(inherited):
                rows = np.flatnonzero((survey.instrument == number) & term.rows(survey))
                effect = Effect(rows, np.zeros(len(rows), dtype=int), np.ones(len(rows)), term.column)
                inherited += [(key, Parameter(parameter, term.unit, (effect,)))] if len(rows) else []
        elif any(other.startswith(key.rpartition(" after ")[0] + " after ") for other in learnt):
            log.note(f"The control has estimated {name} after other corrections, so that estimate is not applied.")
        elif parameter in estimated and identity in learnt:
            log.note(f"The control states a sigma for {name}. Here it is estimated anew, as an error of its own.")
    return tuple(inherited)


def _check_surface(stated: Mapping[str, Any], survey: Survey, log: Log) -> None:
    """The new readings must be reduced to the surface that the control's coordinates are on."""
    theirs, ours = parse_settings(stated, Log()), survey.settings
    in_plan = bool(survey.kinds.uses_axis[survey.kind, :2].any())
    for key, differs in (
        ("crs", theirs.crs and in_plan and crs_code(theirs.crs) != crs_code(ours.crs)),
        ("scale_factor", theirs.scale_factor and in_plan and theirs.scale_factor != ours.scale_factor),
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
