"""Dropping the errors of an instrument's axes that the readings in use cannot estimate.

Which readings those are is known only at the end, when points have been left out and blunders removed. So the
estimates are judged by their sigmas then, and the network is solved again without those that failed.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from adjust.exceptions import SolveError, listing
from adjust.network.model.error_terms import AXIS_ERRORS
from adjust.network.model.errors import Parameter, Sources
from adjust.network.model.model import Model
from adjust.network.solver.driver import Attempt

# An estimate says nothing if its sigma is more than this many times that of a reading.
WEAKEST = 10
# This many times a reading's sigma restrains no estimate that says something.
_WIDE = 100 * WEAKEST

_Solved = TypeVar("_Solved", bound=tuple[Attempt, Any, Any])


class _AxisError(NamedTuple):
    instrument: str
    error: str
    parameter: Parameter
    # The usual sigma of the readings that it reaches.
    reading_sigma: float


def solve_estimable(model: Model, solve: Callable[[Model], _Solved]) -> _Solved:
    """What `solve` gives for the model without those errors. Its notes say which went, and which came unasked."""
    while errors := _axis_errors(model):
        try:
            solved = solve(_with_notes(model, errors))
        except SolveError:
            # As widely shared errors they cannot make it singular. A failure with another cause is raised here.
            widely = _as_shared(model, {name: _WIDE * entry.reading_sigma for name, entry in errors.items()}, own=True)
            weak = _weak(solve(widely)[0], errors) or list(errors.values())
        else:
            if not (weak := _weak(solved[0], errors)):
                return solved
        # Where tilt and collimation cannot be told apart, the collimation can be estimated once the tilt is out.
        last = max((entry.error for entry in weak), key=list(AXIS_ERRORS).index)
        model = _dropped(model, [entry for entry in weak if entry.error == last])
    return solve(model)


def _axis_errors(model: Model) -> dict[str, _AxisError]:
    found = {}
    for parameter in model.parameters:
        instrument, _, error = parameter.name.removesuffix("_error").rpartition(".")
        if error in AXIS_ERRORS:
            sigma = model.survey.sigma[parameter.effects[0].rows]
            # Readings that are not used need have no sigma.
            usual = float(np.nanmedian(sigma)) if np.isfinite(sigma).any() else 1e-5
            found[parameter.name] = _AxisError(instrument, error, parameter, usual)
    return found


def _with_notes(model: Model, errors: Mapping[str, _AxisError]) -> Model:
    notes = []
    for name, instrument in model.survey.instruments.items():
        unasked = [one.error for one in errors.values() if one.instrument == name]
        if unasked := [error for error in unasked if error not in instrument.estimate]:
            keys = " and ".join(f"{error}_sigma = 0" for error in unasked)
            what = f"{' and '.join(unasked)} {'errors are' if len(unasked) > 1 else 'error is'}"
            notes.append(f"'{name}' was read in both faces, so its {what} estimated. To switch that off, set {keys}.")
    return replace(model, notes=(*model.notes, *notes))


def _weak(attempt: Attempt, errors: Mapping[str, _AxisError]) -> list[_AxisError]:
    """Each of `errors` is a parameter of this solution, or a source that bears the parameter's name."""
    equations = attempt.solver.equations
    model, weak = equations.model, []
    estimated = [parameter.name for parameter in model.parameters]
    for name, entry in errors.items():
        if name in estimated:
            column, size = equations.first_parameter + estimated.index(name), 1.0
        else:
            source = model.sources.named[name]
            column, size = equations.unknowns + int(source.errors[0]), float(source.sizes[0])
        unit = np.zeros(equations.size)
        unit[column] = size
        variance = unit @ attempt.solution.factor.solve(unit)
        # Variance components may have changed the readings' sigmas.
        rows = entry.parameter.effects[0].rows
        sigma = model.survey.sigma[rows[np.isin(rows, equations.rows)]]
        if not len(sigma) or not 0 < variance < (WEAKEST * np.median(sigma)) ** 2:
            weak.append(entry)
    return weak


def _as_shared(model: Model, sigmas: Mapping[str, float], *, own: bool = False) -> Model:
    """These parameters become sources: those of their instruments, or their `own`. A sigma of zero makes none."""
    errors = _axis_errors(model)
    sources = Sources(**{name: copy.copy(value) for name, value in vars(model.sources).items()})
    for name, sigma in sigmas.items():
        instrument, error, parameter, _ = errors[name]
        serial = model.survey.instruments[instrument].serial
        identity = f"serial {serial}/{error}" if serial and not own else None
        if sigma:
            source = sources.stated(name if own else f"{instrument}.{error}", identity, sigma, parameter.unit)
            sources.effects += [
                replace(effect, error=effect.error + source, factor=sigma * effect.factor)
                for effect in parameter.effects
            ]
    return replace(model, sources=sources, parameters=[one for one in model.parameters if one.name not in sigmas])


def _dropped(model: Model, errors: list[_AxisError]) -> Model:
    """An error that has a stated sigma stays as a shared one."""
    notes = []
    for shared in (False, True):
        if chosen := [entry for entry in errors if bool(entry.parameter.replaced_sigma) == shared]:
            error, names = chosen[0].error, listing(f"'{entry.instrument}'" for entry in chosen)
            notes.append(
                f"The {error} error of {names} cannot be estimated from the readings in use, and is "
                f"{f'a shared error with its {error}_sigma' if shared else 'taken as zero'}. "
                f"It needs {AXIS_ERRORS[error].needs}."
            )
    model = _as_shared(model, {entry.parameter.name: entry.parameter.replaced_sigma for entry in errors})
    return replace(model, notes=(*model.notes, *notes))
