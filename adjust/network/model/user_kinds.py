"""A user's own kind of observation. All that a `KindModel` states is found by trying its function."""

import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from adjust.arrays import Floats, wrap
from adjust.exceptions import InputError
from adjust.network.model.columns import OBSERVATIONS, kind_named
from adjust.network.model.kinds import AXES, BUILT_IN, KindModel, Kinds, Linearised, code
from adjust.network.model.motions import HEIGHT_SCALE, PLAN_SCALE, ROTATION, TILTS
from adjust.tables.headers import plain

_ENDS = {"from": "station", "to": "target", "back": "back"}
# Of a derivative's step: this share of the line, or this many metres for a reading with one end.
_STEP, _STEP_AT_A_POINT = 1e-4, 2.0**-4
_MOTIONS = {"rotation": [ROTATION], "tilt": TILTS, "scale": [PLAN_SCALE + HEIGHT_SCALE]}


@dataclass(frozen=True)
class Kind:
    """A kind of observation of your own, for `Network(..., kinds=[...])` and `read(..., kinds=[...])`.

    It gets the earth's curvature, the map grid and shared set-up errors with no code of its own, but no refraction.
    Each of its readings needs a `sigma`.

    Parameters
    ----------
    name : str
        What tables call it, in the column `kind` or as a header: lower-case letters, digits and underscores.
    function : callable
        `function(station, target)` returns the n computed readings, in metres or radians. Each argument has the shape
        (axes, n) and is in metres, in the station's own horizon, with `hi` and `ht` added. The station is at the
        origin, unless it is the only end.
    quantity : {"length", "angle"}
        This decides the units in which tables and reports give it.
    axes : {"enh", "en", "h"}
        The coordinates that it depends on.
    ends : tuple of str
        `("from",)`, `("from", "to")` or `("from", "to", "back")`. The function takes one argument for each.
    gradient : callable, optional
        Takes the same arguments, and returns the derivatives at each end, of shape (ends, axes, n). By default they
        are taken numerically.

    Examples
    --------
    >>> import adjust, pandas as pd
    >>> fall = Kind("fall", lambda station, target: station[0] - target[0], quantity="length", axes="h")
    >>> line = pd.DataFrame({"from": ["A"], "to": "B", "fall": 1.5, "sigma": "1 mm"})
    >>> marks = pd.DataFrame({"id": ["A"], "h": 100.0, "fix": "h"})
    >>> adjust.Network(line, marks, kinds=[fall]).adjust().between("A", "B").height_difference
    -1.5
    """

    name: str
    function: Callable[..., Any]
    quantity: Literal["length", "angle"] = "length"
    _: KW_ONLY
    axes: Literal["enh", "en", "h"] = "enh"
    ends: Sequence[str] = ("from", "to")
    gradient: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        name = str(self.name)
        taken = {plain(word) for word in (*OBSERVATIONS.columns, *" ".join(OBSERVATIONS.aliases.values()).split())}
        for sound, cause in (
            (re.fullmatch(r"[a-z][a-z0-9_]*", name), "needs a name of lower-case letters, digits and underscores"),
            (
                plain(name) not in taken and kind_named(name, BUILT_IN) not in (*BUILT_IN.names, "control"),
                "has the name of a built-in kind or column; choose another",
            ),
            (callable(self.function) and (self.gradient is None or callable(self.gradient)), "needs a function"),
            (self.quantity in ("length", "angle"), 'needs the quantity "length" or "angle"'),
            (self.axes in ("enh", "en", "h"), 'needs the axes "enh", "en" or "h"'),
            (
                self.ends and tuple(self.ends) == tuple(_ENDS)[: len(self.ends)],
                f"needs one to three of the ends {tuple(_ENDS)}, in that order",
            ),
        ):
            if not sound:
                raise InputError(f"the kind '{name}' {cause}")


def kinds_of(own: object) -> Kinds:
    """A network's table of kinds, with the user's own."""
    if own is None:
        return BUILT_IN
    if not isinstance(own, list | tuple) or not all(isinstance(kind, Kind) for kind in own):
        raise InputError("expected a list of adjust.Kind, which only a Python program can give")
    if len({plain(kind.name) for kind in own}) < len(own):
        raise InputError("two of them have the same name")
    return Kinds(map(_model_of, own)) if own else BUILT_IN


def _model_of(kind: Kind) -> KindModel:
    axes, lines = tuple(AXES.index(axis) for axis in kind.axes), len(kind.ends) > 1
    # Lines in all directions, from a decimetre to tens of kilometres.
    random = np.random.default_rng(0)
    trial = random.normal(size=(len(kind.ends), 3, 4000)) * 10 ** random.uniform(-1, 4.5, 4000)
    if lines:
        trial[0] = 0
    return KindModel(
        kind.name,
        partial(_linearised, kind),
        axes,
        kind.quantity,
        ends=tuple(_ENDS[end] for end in kind.ends),
        reduction="horizon" if lines and "e" in kind.axes else "grid",
        leaves_open=_open_motions(kind, trial[:, :, :20], axes) if lines else (),
        restated=_restated(kind, trial, axes) if len(kind.ends) == 2 else None,
        mounted=lines,
        origin=kind,
    )


def _called(kind: Kind, role: str, ends: Floats) -> Floats:
    """What the kind's `function` or `gradient` returns. It gets copies, so it cannot spoil the coordinates."""
    shape = ends.shape[2:] if role == "function" else ends.shape
    with np.errstate(all="ignore"):
        returned = getattr(kind, role)(*ends.copy())
    try:
        values = np.array(returned, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"the {role} of the kind '{kind.name}' must return numbers of the shape {shape}") from None
    if values.shape != shape:
        raise InputError(
            f"the {role} of the kind '{kind.name}' returned the shape {values.shape} for {shape[-1]:,} readings, "
            f"and not {shape}. Each of its arguments has the shape (axes, readings)"
        )
    return values


def _numerical_gradient(kind: Kind, ends: Floats) -> Floats:
    """Central differences of fourth order, which are exact enough to show a datum defect."""
    function = partial(_called, kind, "function")
    gradient: Floats = np.zeros(ends.shape)
    for end in range(1, len(ends)) if len(ends) > 1 else [0]:
        step: Floats = _STEP * np.linalg.norm(ends[end], axis=0) if end else np.array(_STEP_AT_A_POINT)
        step = np.where(step > 0, step, _STEP)
        for axis in range(ends.shape[1]):
            shift = np.zeros(ends.shape)
            shift[end, axis] = step
            changes: Floats = np.array([function(ends + k * shift) - function(ends - k * shift) for k in (1, 2)])
            near, far = wrap(changes) if kind.quantity == "angle" else changes
            gradient[end, axis] = (8 * near - far) / (12 * step)
    if len(ends) > 1:
        gradient[0] = -gradient[1:].sum(axis=0)
    return gradient


def _linearised(kind: Kind, *positions: Floats) -> Linearised:
    ends = np.array(positions) - (positions[0] if len(positions) > 1 else 0)
    values = _called(kind, "function", ends)
    gradient: Floats = _called(kind, "gradient", ends) if kind.gradient else _numerical_gradient(kind, ends)
    # Ends that have no position, or the same one, are not the function's fault.
    fair = np.isfinite(ends).all(axis=(0, 1)) & ends[1:].any(axis=1).all(axis=0)
    if (broken := fair & ~np.isfinite(values + gradient.sum(axis=(0, 1)))).any():
        where = ends[:, :, np.argmax(broken)].round(3).tolist()
        raise InputError(f"the kind '{kind.name}' gives NaN or infinity at or beside the positions {where}")
    if kind.gradient and len(few := np.flatnonzero(fair)[:8]):
        expected = _numerical_gradient(kind, ends[:, :, few])
        if np.any(np.abs(gradient[:, :, few] - expected) > 1e-4 * np.abs(expected).max(axis=(0, 1))):
            raise InputError(f"the gradient of the kind '{kind.name}' is not that of its function")
    return values, tuple(gradient)


def _open_motions(kind: Kind, trial: Floats, axes: tuple[int, ...]) -> tuple[str, ...]:
    gradient = _numerical_gradient(kind, trial[:, axes])
    size = np.abs(gradient).sum(axis=(0, 1)) * np.abs(trial).max(axis=(0, 1))
    return tuple(
        motion
        for motion, matrices in _MOTIONS.items()
        if not np.any(
            np.abs(np.einsum("ein,mij,ejn->mn", gradient, np.array(matrices)[:, axes, :3], trial)) > 1e-6 * size
        )
    )


def _restated(kind: Kind, trial: Floats, axes: tuple[int, ...]) -> tuple[str, Callable[[Floats], Floats]] | None:
    """A built-in kind with which this one steadily rises or falls. Start values can then use its readings."""
    values = _called(kind, "function", trial[:, axes])
    for name in ("slope", "distance", "zenith", "azimuth"):
        plainer = BUILT_IN[code(name)]
        if set(plainer.axes) <= set(axes):
            theirs = plainer.function(*trial[:, plainer.axes])[0]
            if name == "azimuth":
                if np.abs(wrap(values - theirs)).max() < 1e-9:
                    return name, wrap
            elif (inverse := _inverse(values, theirs)) is not None:
                return name, inverse
    inverse = _inverse(values, trial[1, 2]) if 2 in axes else None
    return None if inverse is None else ("level", inverse)


def _inverse(ours: Floats, theirs: Floats) -> Callable[[Floats], Floats] | None:
    order = np.argsort(ours)
    steps = np.diff(theirs[order])
    steady = np.isfinite(ours).all() and (np.all(steps > 0) or np.all(steps < 0))
    return (lambda values: np.interp(values, ours[order], theirs[order])) if steady else None
