"""Values that were read in the wrong unit, found by adjusting them again in each likely one.

Such errors are too large for a linearisation, and spoil the start values too. So each trial is a whole
adjustment; of a large network, it is of one compact piece.
"""

from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import replace

import numpy as np
from scipy import sparse

from adjust import units
from adjust.arrays import Floats, any_column
from adjust.core import graphs
from adjust.exceptions import AdjustError, Log
from adjust.network.model.control import Control
from adjust.network.model.errors import errors_of
from adjust.network.model.model import Model
from adjust.network.model.observations import Observations
from adjust.network.model.points import Points
from adjust.network.model.reductions import earth_of
from adjust.network.model.settings import Settings
from adjust.network.model.survey import Survey, prepare

# Readings in a trial.
PIECE = 600
_FOOT = units.size_of("ft", "length")
_ANGLES = {"gon": "gon", "deg": "decimal degrees", "dms": "packed degrees, minutes and seconds"}
# A trial that diverges must not start trials of its own.
_trying: ContextVar[bool] = ContextVar("trying", default=False)


def misread_values(model: Model) -> list[str]:
    """A warning if another unit cuts the variance factor a hundredfold, and to less than 100."""
    if _trying.get():
        return []
    survey = model.survey
    points, observations = _piece(survey)
    as_read = _trial(points, observations, survey.settings)
    limit = min(100, as_read / 100) if as_read > 100 else 0
    for value, slip in _other_readings(observations, survey.settings) if limit else ():
        factor = _trial(points, replace(observations, value=value), survey.settings)
        if factor < limit:
            where = "" if len(survey.kind) <= PIECE else f" in a trial on {len(observations)} readings"
            return [f"A unit slip fits, without which the variance factor is {factor:.2g}{where}: {slip}"]
    return _against_coordinates(survey) if len(survey.kind) > PIECE else []


def _feet(factor: float) -> str:
    lengths, coordinates = ("feet", "metres") if factor < 1 else ("metres", "feet")
    return (
        f"the measured lengths seem to be in {lengths} and the coordinates in {coordinates}. Check units.length, "
        "which serves both; a column can have its own unit, as in `value [ft]`."
    )


def _against_coordinates(survey: Survey) -> list[str]:
    """A piece may hold too little control to show a scale. The given coordinates show it anywhere."""
    rows = np.flatnonzero(survey.kinds.electronic[survey.kind])
    line = survey.points.given[survey.ends[1, rows]] - survey.points.given[survey.ends[0, rows]]
    up = np.where(survey.kinds.uses_axis[survey.kind[rows], 2], np.nan_to_num(line[:, 2]), 0)
    ratios = np.hypot(np.hypot(line[:, 0], line[:, 1]), up) / survey.value[rows]
    ratios = ratios[~np.isnan(ratios)]
    return [
        f"A unit slip fits: {_feet(factor)}"
        for factor in (_FOOT, 1 / _FOOT)
        if np.count_nonzero(np.abs(ratios / factor - 1) < 0.02) > max(len(ratios) / 2, 1)
    ]


def _other_readings(observations: Observations, settings: Settings) -> Iterator[tuple[Floats, str]]:
    value, angular = observations.value, observations.kinds.angular[observations.kind]
    stated = [settings.units.angle] if settings.units.angle else ["deg", "gon"]
    for taken in (unit for unit in stated if unit in _ANGLES and angular.any()):
        written = _written(value[angular], taken)
        for meant in (unit for unit in _ANGLES if unit != taken):
            other = value.copy()
            other[angular] = (
                units.unpack_sexagesimal(written) if meant == "dms" else written * units.size_of(meant, "angle")
            )
            if np.all(np.abs(other[angular]) < 2.01 * np.pi):
                advice = f'Check units.angle, which would be "{meant}".'
                yield other, f"the angles seem to be in {_ANGLES[meant]}, and are read as {_ANGLES[taken]}. {advice}"
    measured = ~angular & ~observations.kinds.named("coordinate")[observations.kind]
    for factor in (_FOOT, 1 / _FOOT) if measured.any() else ():
        yield np.where(measured, value * factor, value), _feet(factor)


def _written(radians: Floats, unit: str) -> Floats:
    """The numbers that stood in the file."""
    if unit != "dms":
        return radians / units.size_of(unit, "angle")
    minutes, seconds = np.divmod(np.round(np.abs(radians) / units.size_of("arcsec", "angle"), 6), 60)
    return np.asarray(np.copysign(minutes // 60 + minutes % 60 / 100 + seconds / 1e4, radians))


def _piece(survey: Survey) -> tuple[Points, Observations]:
    """The readings nearest to one point, which is a fixed one if any is observed."""
    rows, count = np.flatnonzero(survey.observations.reason.codes < 0), len(survey.points)
    ends = np.where(survey.ends[:, rows] < 0, survey.ends[0, rows], survey.ends[:, rows])
    if len(rows) > PIECE:
        graph = sparse.csr_array((np.ones(2 * len(rows)), (np.tile(ends[0], 2), ends[1:].ravel())), (count, count))
        centre = ends.ravel()[np.argmax(any_column(survey.points.fixed)[ends.ravel()])]
        order = graphs.breadth_first_order(graph, centre, directed=False, return_predecessors=False)
        turn = np.full(count, count)
        turn[order] = np.arange(len(order))
        nearest = np.sort(np.argpartition(turn[ends].max(axis=0), PIECE)[:PIECE])
        rows, ends = rows[nearest], ends[:, nearest]

    chosen = np.unique(ends)
    points = Points(**{name: column[chosen] for name, column in vars(survey.points).items()})
    # Weighted coordinates are among the readings already.
    return replace(points, sigma=np.full_like(points.sigma, np.nan)), survey.observations.take(rows)


def _trial(points: Points, observations: Observations, settings: Settings) -> float:
    """The variance factor. It is infinite if there is no solution, or if nothing checks the solution."""
    from adjust.network.solver.driver import solve_network

    token = _trying.set(True)
    try:
        # The whole input has been checked. A piece may lack the readings that a setting names, to no harm.
        survey = prepare(points, observations, settings, Log())
        model = Model(survey, earth_of(survey, Log()), *errors_of(survey, Log()), Control.none())
        attempt = solve_network(model, None)
    except AdjustError:
        return np.inf
    finally:
        _trying.reset(token)
    whole = len(attempt.selection.rows) > 0.8 * len(observations)
    return attempt.solution.weighted_squares / attempt.solver.dof if whole and attempt.solver.dof else np.inf
