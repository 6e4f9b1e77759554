"""Misclosures of levelling, reciprocal distances and face pairs.

Each is a row of M·V in which the coordinates cancel, so it is the same before the adjustment as after it,
and its variance is that row's of M·D(ΔX)·Mᵀ.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Names, Sparse, number_rows
from adjust.core.statistics import critical_value
from adjust.network.model.error_terms import AXIS_ERRORS
from adjust.network.model.kinds import code
from adjust.network.quality.adjustment import Adjustment
from adjust.network.quality.loops import LevellingGraph, Routes
from adjust.network.solver.equations import Equations
from adjust.tables.labels import frame_of, labels

FACE_KINDS = ("direction faces", "zenith faces")
_KINDS = ("level section", "level loop", "level line", "reciprocal distance", "reciprocal slope", *FACE_KINDS)
MOST_LOOPS = 2000
# Points that the text of a route names.
_NAMED = 12


class _Family(NamedTuple):
    kind: str
    # M, over the readings in use.
    combination: Sparse
    points: Names
    # How many more exist than are formed.
    unformed: int = 0


def misclosures(adjustment: Adjustment) -> pd.DataFrame:
    """One row for each misclosure. Its sigma is a priori or a posteriori as the result's are."""
    equations = adjustment.solver.equations
    survey = equations.model.survey
    kinds = survey.kind[equations.rows]
    found = (*_levelling(adjustment, kinds), *_reciprocals(equations, kinds), *_faces(equations, kinds))
    families = [family for family in found if len(family.points)]
    families = families or [_Family(_KINDS[0], sparse.csr_array((0, len(kinds))), np.zeros(0, dtype=object))]
    combination = sparse.vstack([family.combination for family in families], format="csr")
    kind = np.repeat([_KINDS.index(family.kind) for family in families], [len(family.points) for family in families])
    first = equations.rows[np.minimum.reduceat(combination.indices, combination.indptr[:-1])]
    faces = kind >= _KINDS.index(FACE_KINDS[0])
    value = combination @ adjustment.solution.linearisation.residuals
    axes = _axis_columns(equations, *AXIS_ERRORS)
    variance = _variances(adjustment, combination, axes) if len(value) else value

    count = len(value) + sum(family.unformed for family in families)
    dof = adjustment.solver.dof if adjustment.variance == "aposteriori" else None
    critical = critical_value(count, survey.settings.confidence, dof)
    constant, tested = np.full(len(value), np.nan), variance.copy()
    if faces.any():
        group = number_rows(kind[faces], survey.instrument[first[faces]])[0]
        # The estimated errors of the axes have left the residuals, but belong to the difference of the faces.
        value += combination @ _part(adjustment, axes[axes < equations.unknowns])
        tilt = (combination @ _part(adjustment, _axis_columns(equations, "tilt")))[faces]
        lever = _lever(adjustment, first[faces])
        level, tested[faces] = _constants(value[faces] - tilt, variance[faces], group, lever, critical)
        constant[faces] = level + tilt
    w = (value - np.nan_to_num(constant)) / np.sqrt(np.where(tested > 1e-9 * variance, tested, np.nan))
    points = np.concatenate([family.points for family in families])
    columns = {
        "kind": labels(kind, _KINDS),
        "points": labels(np.arange(len(points)), points),
        "instrument": labels(np.where(faces, survey.instrument[first], -1), survey.instruments),
        "value": value,
        "sigma": np.sqrt(variance),
        "constant": constant,
        "w": w,
        "suspect": np.abs(w) > critical,
        "file": survey.observations.file[first],
        "line": survey.observations.line[first].astype(np.int32),
    }
    return frame_of({f"misclosure_{name}": column for name, column in columns.items()})


def _axis_columns(equations: Equations, *errors: str) -> Integers:
    """Where these errors of the instruments' axes are in the state, whether they are estimated or shared."""
    model, bases = equations.model, [AXIS_ERRORS[error].column for error in errors]
    columns = [
        equations.first_parameter + number
        for number, parameter in enumerate(model.parameters)
        if any(effect.basis in bases for effect in parameter.effects)
    ]
    columns += [equations.unknowns + effect.error[0] for effect in model.sources.effects if effect.basis in bases]
    return np.array(columns, dtype=int)


def _part(adjustment: Adjustment, columns: Integers) -> Floats:
    """What these errors make of each reading."""
    solution = adjustment.solution
    state = np.zeros_like(solution.state)
    state[columns] = solution.state[columns]
    return np.asarray(solution.linearisation.system.design @ state)


def _variances(adjustment: Adjustment, combination: Sparse, axes: Integers) -> Floats:
    """The errors of the `axes` are no part of it: they are the `constant` of a face pair."""
    equations, covariance = adjustment.solver.equations, adjustment.covariance
    system = adjustment.solution.linearisation.system
    # The misclosures' errors, for one standard deviation of each reading and each source.
    own = sparse.csr_array(
        (combination.data * system.whitening.sigma[combination.indices], combination.indices, combination.indptr),
        combination.shape,
    )
    variance = _own_variances(adjustment, own)
    own = own if system.whitening.root is None else own @ system.whitening.root
    if equations.size > equations.first_parameter:
        effects = combination @ system.design[:, equations.first_parameter :]
        effects.data[np.isin(effects.indices, axes - equations.first_parameter)] = 0
        count = len(equations.model.parameters)
        shared, estimated = effects[:, count:], effects[:, :count]
        variance += shared.power(2).sum(axis=1)
        if np.abs(estimated.data).max(initial=0) > 1e-9:
            # An estimated error that does not cancel is in the residuals, with its estimate's own error.
            functions = sparse.eye_array(count, equations.size, k=equations.first_parameter, format="csr")
            loadings = covariance.loadings(functions, np.arange(len(covariance.labels))).T
            loadings /= np.sqrt(covariance.scale or 1)
            crossed = own @ loadings[: own.shape[1]] + shared @ loadings[own.shape[1] :]
            left = variance + estimated.multiply(estimated @ (loadings.T @ loadings) - 2 * crossed).sum(axis=1)
            variance = np.where(left > 1e-7 * variance, left, 0)
    return np.asarray(variance * max(covariance.scale, 1e-8))


def _own_variances(adjustment: Adjustment, errors: Sparse) -> Floats:
    """A down-weighted reading counts with its stated sigma, or its extra variance would excuse its own blunder."""
    equations, reweighting = adjustment.solver.equations, adjustment.quality.reweighting
    root, shares = adjustment.solution.linearisation.system.whitening.root, np.ones(len(equations.rows))
    if reweighting:
        down = reweighting.rows
        shares[equations.rows.searchsorted(down)] = (reweighting.stated[down] / equations.model.survey.sigma[down]) ** 2
    variance = errors.power(2) @ shares
    if root is not None:
        # Down-weighting leaves the covariances as stated.
        correlation = sparse.triu(root @ root.T, 1, format="csr")
        variance += 2 * (errors @ correlation).multiply(errors).sum(axis=1)
    return np.asarray(variance)


def _differences(group: Integers, second: Mask, rows: Integers, size: int) -> tuple[Sparse, Integers]:
    """For each group with readings on both sides: the first side's mean less the second's, and a first reading."""
    counts = np.bincount(2 * group + second, minlength=2 * group.max(initial=0) + 2).reshape(-1, 2)
    both = (counts[:, 0] > 0) & (counts[:, 1] > 0)
    inside = both[group]
    group, second, rows = group[inside], second[inside], rows[inside]
    number = (np.cumsum(both) - 1)[group]
    weights = np.where(second, -1 / counts[group, 1], 1 / counts[group, 0])
    leading = np.empty(np.count_nonzero(both), dtype=int)
    leading[number[~second]] = rows[~second]
    return sparse.csr_array((weights, (number, rows)), (len(leading), size)), leading


def _pairs(equations: Equations, rows: Integers) -> tuple[Integers, Integers, Mask]:
    """Each reading's pair of points, each pair's first reading, and which readings run against that one."""
    survey = equations.model.survey
    station, target = survey.ends[:2, equations.rows[rows]].astype(np.int64)
    pair, first = number_rows(np.minimum(station, target) * len(survey.points) + np.maximum(station, target))
    return pair, first, station != station[first][pair]


def _line_names(equations: Equations, rows: Integers) -> Names:
    survey = equations.model.survey
    station, target = survey.points.id[survey.ends[:2, equations.rows[rows]]]
    names: Names = station + "–" + target
    return names


def _reciprocals(equations: Equations, kinds: Integers) -> Iterator[_Family]:
    """There less back. Residuals are of reduced readings, so hi, ht and the earth's shape are allowed for."""
    for name in ("distance", "slope"):
        if len(rows := np.flatnonzero(kinds == code(name))):
            pair, _, against = _pairs(equations, rows)
            combination, leading = _differences(pair, against, rows, len(kinds))
            yield _Family(f"reciprocal {name}", combination, _line_names(equations, leading))


def _faces(equations: Equations, kinds: Integers) -> Iterator[_Family]:
    """Face one less face two, for each target of each round."""
    sights = equations.sights
    for name in ("direction", "zenith") if sights.face_two.any() else ():
        if len(rows := np.flatnonzero(kinds == code(name))):
            own = equations.rows[rows]
            combination, leading = _differences(sights.lines(own), sights.face_two[own], rows, len(kinds))
            yield _Family(f"{name} faces", combination, _line_names(equations, leading))


def _lever(adjustment: Adjustment, rows: Integers) -> Floats:
    """A collimation error enters a direction over the sine of the zenith angle. An unknown slope is taken as level."""
    equations = adjustment.solver.equations
    slope = equations.sights.slope(rows, 1, equations.coordinates(adjustment.solution.state))
    return np.where(equations.model.survey.orientation[rows] >= 0, np.hypot(1, slope), 1)


def _constants(
    value: Floats, variance: Floats, group: Integers, lever: Floats, critical: float
) -> tuple[Floats, Floats]:
    """What one error of each instrument explains of its face pairs, and the variance of what is left.

    That error cancels in the mean of the faces, so it is no blunder. Pairs far from the median do not count in it.
    """
    level, weight = value / lever, lever**2 / variance
    median = pd.Series(level).groupby(group).transform("median").to_numpy()
    counts = np.abs(level - median) * np.sqrt(weight) < 2 * critical
    counts |= (np.bincount(group, counts) < 2)[group]
    total = np.bincount(group, weight * counts)[group]
    mean = np.bincount(group, weight * counts * level)[group] / total
    return mean * lever, variance + np.where(counts, -1, 1) * lever**2 / total


def _levelling(adjustment: Adjustment, kinds: Integers) -> Iterator[_Family]:
    equations = adjustment.solver.equations
    survey, size = equations.model.survey, len(kinds)
    if not len(rows := np.flatnonzero(kinds == code("level"))):
        return
    section, first, against = _pairs(equations, rows)
    sign, runs = np.where(against, -1.0, 1.0), np.bincount(section)
    if len(first) < len(rows):
        # There plus back; or, where all runs are booked one way, the first less the others.
        one_way = (np.bincount(section, against) == 0)[section]
        second = against | one_way & (first[section] != np.arange(len(rows)))
        combination, leading = _differences(section, second, rows, size)
        combination.data *= sign[rows.searchsorted(combination.indices)]
        yield _Family("level section", combination, _line_names(equations, leading))

    # A weighted benchmark's height is one more reading of a line that ends there.
    weighted = np.flatnonzero(kinds == code("coordinate", "h"))
    height = np.full(len(survey.points), -1)
    height[survey.ends[0, equations.rows[weighted]]] = weighted
    ends = np.ascontiguousarray(survey.ends[:2, equations.rows[rows[first]]].T)
    graph = LevellingGraph(ends, survey.points.fixed[:, 2] | (height >= 0))
    means = sparse.csr_array((sign / runs[section], (section, rows)), (len(first), size))
    walks = [("level line", graph.lines(), 0)]
    if graph.loop_count:
        interest = np.nan_to_num(np.abs(adjustment.screening.readings.w[rows[first]]))
        walks.insert(0, ("level loop", graph.loops(interest, MOST_LOOPS), max(graph.loop_count - MOST_LOOPS, 0)))
    for name, routes, unformed in walks:
        if not len(routes.step):
            continue
        lengths = np.bincount(routes.route)
        walk = sparse.csr_array(
            (1.0 - 2 * (routes.step % 2), (routes.route, routes.step // 2)), (len(lengths), len(ends))
        )
        combination, last = walk @ means, np.cumsum(lengths) - 1
        for step, weight in ((routes.step[last - lengths + 1], 1.0), (routes.step[last] ^ 1, -1.0)):
            reading = height[ends.ravel()[step]]
            if name == "level line" and len(held := np.flatnonzero(reading >= 0)):
                combination += sparse.csr_array((np.full(len(held), weight), (held, reading[held])), combination.shape)
        yield _Family(name, combination, _route_names(routes, ends.ravel(), survey.points.id), unformed)


def _route_names(routes: Routes, tails: Integers, ids: Names) -> Names:
    """Such as `A–B–C–A`. A long route names points at even intervals, with `…` between them."""
    lengths = np.bincount(routes.route)
    length = lengths[routes.route]
    place = np.arange(len(length)) - (np.cumsum(lengths) - lengths)[routes.route]
    named = np.flatnonzero(place * (_NAMED - 1) % length < _NAMED - 1)
    joints = np.where(np.diff(np.r_[named, len(place)]) > 1, "…", "–").astype(object)
    words = ids[tails[routes.step[named]]] + joints
    last = ids[tails[routes.step[np.cumsum(lengths) - 1] ^ 1]]
    names: Names = np.add.reduceat(words, np.flatnonzero(place[named] == 0)) + last
    return names
