"""A job's rows as points and observations, with what can be settled only once all of it is read."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Mask, any_column, number_rows, wrap
from adjust.exceptions import counted, listing
from adjust.formats.starnet.corrections import Corrections
from adjust.formats.starnet.job import (
    DIRECTION,
    DISTANCE,
    FACE_TWO,
    LEVEL,
    LEVELLED,
    SIDESHOT,
    SLOPE,
    UNDECIDED,
    StarnetJob,
)
from adjust.formats.starnet.vectors import with_vector_factors
from adjust.network.input.content import Content
from adjust.network.input.field_book import distinct_names
from adjust.network.model.faces import ONE, TWO, UNKNOWN, with_faces
from adjust.network.model.observations import MARKED_FREE, Observations, changes
from adjust.network.model.points import Points
from adjust.network.model.rounds import as_rounds
from adjust.tables.labels import as_labels, labels, positions_in


def points_of(job: StarnetJob, content: Content) -> Points:
    ids, files, lines, *numbers = (job.points[column::9] for column in range(9))
    names, values = np.array(ids, dtype=object), np.array(numbers, dtype=float).T
    given, sigma = values[:, :3], values[:, 3:]
    held, point = np.isfinite(sigma), pd.factorize(names)[0]
    # A free coordinate is only a start value. It gives way to a held one, or else to the first.
    best = pd.DataFrame(np.where(held, given, np.nan)).groupby(point).transform("first").to_numpy()
    best = np.where(np.isnan(best), pd.DataFrame(given).groupby(point).transform("first").to_numpy(), best)
    superseded = ~held & (np.abs(given - best) > 0)
    if superseded.any():
        content.log.note(
            f"Free coordinates are given again for {listing(dict.fromkeys(names[any_column(superseded)]))}. "
            "The fixed or weighted ones are taken, or else the first."
        )
    return replace(
        Points.bare(names),
        given=np.where(superseded, np.nan, given),
        fixed=sigma == 0,
        sigma=np.where(held & (sigma > 0), sigma, np.nan),
        file=np.array(files, dtype=object),
        line=np.array(lines, dtype=int),
    )


def observations_of(job: StarnetJob, content: Content) -> Observations:
    kind, line, setup, role, free = (
        np.array(job.column(name), dtype=int) for name in ("kind", "line", "setup", "role", "free")
    )
    numbers = {name: np.array(job.column(name), dtype=float) for name in ("value", "sigma", "hi", "ht", "length")}
    texts = {
        name: as_labels(np.array(job.column(name), dtype=object))
        for name in ("file", "station", "target", "back", "instrument")
    }
    first, second, correlation = np.array(job.correlations, dtype=float).reshape(-1, 3).T
    observations = Observations.build(
        kind,
        line=line,
        setup=labels(setup - 1, (f"{job.file}#{number + 1}" for number in range(job.setups))),
        reason=labels(free - 1, [MARKED_FREE]),
        correlation=sparse.coo_array((correlation, (first.astype(int), second.astype(int))), (len(kind),) * 2),
        **numbers,
        **texts,
    )
    observations = _decide_distances(observations, role == UNDECIDED, job, content)
    if len(observations):
        observations = with_vector_factors(
            Corrections(observations, job, content).apply(role == LEVELLED), job, content
        )
    observations = _part_sideshots(observations, role == SIDESHOT, content)
    observations = _with_lengths(observations, role == LEVELLED, content)
    record = changes(line, *(texts[name].codes for name in ("file", "station", "target"))).astype(int).cumsum()
    return as_rounds(_with_faces(observations.with_pointings(record), role == FACE_TWO), content.log)


def _decide_distances(observations: Observations, rows: Mask, job: StarnetJob, content: Content) -> Observations:
    """A D line looks the same in 2D and 3D, so it follows the other sights, or else the coordinates."""
    if not rows.any():
        return observations
    evidence = "sights" if job.used["2D sights"] or job.used["3D sights"] else "points"
    flat, spatial = job.used[f"2D {evidence}"], job.used[f"3D {evidence}"]
    if flat and spatial:
        content.log.refuse(
            "the file has both 2D and 3D lines, so this distance may be horizontal or slope; put .2D or .3D above it",
            *observations.place(int(np.argmax(rows))),
        )
    cause = f"as the file's {evidence} are in {3 if spatial else 2}D" if flat or spatial else "as no line is in 3D"
    tell = content.log.warn if spatial and evidence == "points" else content.log.note
    tell(f"D lines of {job.file} are taken as {'slope' if spatial else 'horizontal'} distances, {cause} (.2D, .3D).")
    return observations if spatial else replace(observations, kind=np.where(rows, np.int8(DISTANCE), observations.kind))


def _part_sideshots(observations: Observations, sideshots: Mask, content: Content) -> Observations:
    """A sideshot must not move the network, so one whose name is taken gets a point of its own."""
    rows = np.flatnonzero(sideshots)
    if not len(rows):
        return observations
    target = observations.target
    taken = [target[~sideshots].unique().dropna(), observations.station.categories, observations.back.categories]
    taken += [part.id[any_column(part.fixed | (part.sigma > 0))] for part in content.points]
    taken += [end.categories for part in content.observations for end in (part.station, part.target, part.back)]
    shot, first = number_rows(observations.file.codes[rows], observations.line[rows])
    ids = pd.Series(np.asarray(target[rows], dtype=object))
    names, new = distinct_names(ids, shot, taken=ids.isin(np.concatenate([np.asarray(part) for part in taken])))
    if not new.any():
        return observations
    content.log.warn(
        f"The name of {counted(new.sum(), 'sideshot')} is in use already, and each is a point of its own: "
        f"{listing(names[new])}. Write M for SS to adjust them together."
    )
    codes = target.codes.astype(int)
    codes[rows] = len(target.categories) + shot
    renamed = labels(codes, [*target.categories, *names.iloc[first]]).remove_unused_categories()
    return replace(observations, target=renamed)


def _with_lengths(observations: Observations, levelled: Mask, content: Content) -> Observations:
    """level_sigma needs a length. A V line takes that of a distance between its stations."""
    unweighted = (observations.kind == LEVEL) & np.isnan(observations.sigma) & (observations.reason.codes < 0)
    if not unweighted.any():
        return observations
    length = observations.length
    if np.any(unweighted & ~levelled):
        content.log.note("Height differences under .DELTA ON are weighted as levelling: level_sigma × √km.")
        names = observations.station.categories.union(observations.target.categories)
        ends = [positions_in(names, end) for end in (observations.station, observations.target)]
        pair = number_rows(np.minimum(*ends), np.maximum(*ends))[0]
        measured, between = np.isin(observations.kind, (DISTANCE, SLOPE)), np.zeros(pair.max() + 1)
        np.maximum.at(between, pair[measured], observations.value[measured])
        length = np.where(unweighted & ~levelled & np.isnan(length), between[pair], length)
    observations.flag(
        content.log,
        unweighted & ~(length > 0),
        "this height difference needs a standard error of its own, as it has no length for --level-sigma",
    )
    return replace(observations, length=length)


def _with_faces(observations: Observations, inverted: Mask) -> Observations:
    """Directions stand as written, unless their set reads some target on both sides of the circle."""
    rows = np.flatnonzero(observations.kind == DIRECTION)
    sets, value = observations.setup.codes[rows], observations.value[rows]
    line, first = number_rows(sets, observations.target.codes[rows])
    in_both = np.isin(sets, sets[np.abs(wrap(value - value[first][line])) > 3.1])
    # Under .3REDUCE the zenith angles are gone, and only `inverted` is left of them.
    told = np.isin(line, line[inverted[rows]])
    face = np.full(len(observations), UNKNOWN, dtype=np.int8)
    face[rows] = np.select([in_both & inverted[rows], told | ~in_both], [TWO, ONE], UNKNOWN)
    return with_faces(replace(observations, face=face))
