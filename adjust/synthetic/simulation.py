"""Readings drawn for a layout. The geometry is written out here, apart from the adjustment's, to serve as its check."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.random import Generator

from adjust import units
from adjust.arrays import Floats
from adjust.exceptions import InputError, suggest
from adjust.network.network import Network
from adjust.synthetic.files import write_simulation
from adjust.synthetic.layouts import FAMILIES, Figure

INSTRUMENT = "simulated"
_OWN_ERRORS = {
    "distance": ("distance_sigma", "1 mm", "length"),
    "slope": ("distance_sigma", "1 mm", "length"),
    "direction": ("direction_sigma", "0.3 mgon", "angle"),
    "zenith": ("zenith_sigma", "0.3 mgon", "angle"),
    "level": ("level_sigma", "1 mm", "length"),
}
_EDM_ERRORS = {"additive_sigma": "2 mm", "scale_sigma": "1 ppm"}
_SETUP_ERRORS = {"centring_sigma": "0.5 mm", "target_centring_sigma": "0.5 mm", "height_sigma": "1 mm"}


@dataclass(frozen=True)
class Simulation:
    """A simulated survey with its truth, as `generate` returns it.

    Attributes
    ----------
    points, observations : pandas.DataFrame
        The tables as `adjust.Network` takes them, in metres and gon.
    settings : dict
        The project's keys, with the instrument's sigmas.
    truth : pandas.DataFrame
        The true e, n and h by id, in metres. It has only the axes that the family measures.
    errors : dict of str to float
        The EDM's errors that were drawn, if any: `additive_error` in metres, and `scale_error` as a ratio.

    Examples
    --------
    >>> simulation = generate("grid", 25)
    >>> simulation.truth.shape, list(simulation.errors)
    ((25, 2), ['additive_error', 'scale_error'])
    """

    points: pd.DataFrame
    observations: pd.DataFrame
    settings: dict[str, Any]
    truth: pd.DataFrame
    errors: dict[str, float]

    def network(self, **settings: Any) -> Network:
        """Make the network to adjust.

        Parameters
        ----------
        **settings
            Project keys, which replace the top-level keys of `settings`.

        Returns
        -------
        Network

        Examples
        --------
        >>> generate("grid", 25).network(variance="aposteriori").adjust().summary["variance"]
        'aposteriori'
        """
        return Network(self.observations, self.points, **(self.settings | settings))

    def write(self, path: str | PathLike[str]) -> None:
        """Write the survey as a project with its truth, or as gama-local XML.

        Parameters
        ----------
        path : str or path
            A new or empty folder for a project, or a `.gkf` or `.xml` file. Gama's format cannot state shared errors,
            though they are in the readings.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     generate("grid", 25).write(folder)
        ...     sorted(file.name for file in Path(folder).iterdir())
        ['network.toml', 'observations.csv', 'points.csv', 'truth.csv']
        """
        write_simulation(Path(path), self.network(), self.truth, self.errors)


def generate(
    family: str,
    points: int,
    *,
    seed: int = 0,
    datum: Literal["fixed", "free"] = "fixed",
    shared: bool = True,
    coordinates: bool = True,
) -> Simulation:
    """Simulate a network. The same arguments give the same network.

    Parameters
    ----------
    family : {"grid", "trilateration", "railway", "total-station", "levelling", "hub"}
        The layout, and the kinds of reading.
    points : int
        About how many points it has, from 4 up.
    seed : int
        Of the random numbers.
    datum : {"fixed", "free"}
        Whether the control points are held.
    shared : bool
        Whether an EDM has an additive and a scale error, and the total station also errors of centring and height.
    coordinates : bool
        Whether every point has an approximate position, within 5 cm on each axis. Otherwise only the control has one.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> simulation = generate("grid", 25, seed=1)
    >>> simulation.network().adjust().summary["dof"]
    30
    """
    for what, value, choices in (("family", family, FAMILIES), ("datum", datum, ("fixed", "free"))):
        if value not in choices:
            raise InputError(f"unknown {what} '{value}'; {suggest(str(value), choices)}")
    for what, number, least in (("number of points", points, 4), ("seed", seed, 0)):
        if not isinstance(number, int | np.integer) or number < least:
            raise InputError(f"the {what} must be a whole number, at least {least}; found {number!r}")
    # Separate streams, so that an option changes nothing but what it names.
    placing, starting, reading, sharing = np.random.default_rng(seed).spawn(4)
    layout = FAMILIES[family](points, placing)
    ids = pd.Index(np.char.add("P", np.arange(1, len(layout.truth) + 1).astype(str)), dtype=object, name="id")
    instrument = {_OWN_ERRORS[kind][0]: _OWN_ERRORS[kind][1] for kind in layout.kinds}
    if shared and "distance_sigma" in instrument:
        instrument |= _EDM_ERRORS | (_SETUP_ERRORS if "slope" in layout.kinds else {})
    observations, errors = _observe(layout, ids, instrument, reading, sharing)
    settings = {
        "title": f"Simulated {family} network of {len(ids):,} points, seed {seed}",
        "curvature": False,
        "units": {"angle": "gon"},
        "instruments": {INSTRUMENT: instrument},
    }
    truth = pd.DataFrame(layout.truth, ids, ["e", "n", "h"]).dropna(axis=1)

    given = truth + starting.uniform(-0.05, 0.05, truth.shape).round(3)
    if not coordinates:
        given.iloc[:] = np.nan
    given.iloc[layout.control] = truth.iloc[layout.control]
    if datum == "fixed":
        given["fix"] = pd.Categorical.from_codes(np.isin(np.arange(len(ids)), layout.control) - 1, ["".join(truth)])
    return Simulation(given.dropna(how="all").reset_index(), observations, settings, truth, errors)


def _observe(
    layout: Figure, ids: pd.Index, instrument: dict[str, str], reading: Generator, sharing: Generator
) -> tuple[pd.DataFrame, dict[str, float]]:
    order = np.argsort(layout.station, kind="stable")
    station, target = layout.station[order], layout.target[order]
    count, points = len(order), len(ids)

    def draw(key: str, *shape: int) -> Floats:
        sigma = units.quantity(instrument.get(key, 0), "ratio" if key == "scale_sigma" else "length")
        return sigma * sharing.standard_normal(shape)

    additive, scale = float(draw("additive_sigma")), float(draw("scale_sigma"))
    line = layout.truth[target] - layout.truth[station]
    extra: dict[str, Floats] = {}
    if "slope" in layout.kinds:
        extra = {"hi": reading.uniform(1.4, 1.7, points).round(3)[station], "ht": np.full(count, 1.6)}
        line[:, :2] += draw("target_centring_sigma", count, 2) - draw("centring_sigma", points, 2)[station]
        line[:, 2] += extra["ht"] + draw("height_sigma", count) - extra["hi"] - draw("height_sigma", points)[station]
    if "level" in layout.kinds:
        extra = {"length": reading.uniform(500, 1500, count).round()}
    east, north, up = line.T
    exact = {
        "distance": lambda: np.hypot(east, north) * (1 + scale) + additive,
        "slope": lambda: np.linalg.norm(line, axis=1) * (1 + scale) + additive,
        "direction": lambda: np.arctan2(east, north) - reading.uniform(0, 2 * np.pi, points)[station],
        "zenith": lambda: np.arccos(up / np.linalg.norm(line, axis=1)),
        "level": lambda: up,
    }
    values = []
    for kind in layout.kinds:
        _, stated, dimension = _OWN_ERRORS[kind]
        sigma = units.quantity(stated, dimension) * (np.sqrt(extra["length"] / 1000) if kind == "level" else 1)
        value = exact[kind]() + sigma * reading.standard_normal(count)
        values.append(np.round(value * 200 / np.pi % 400 if dimension == "angle" else value, 7))
    kinds = len(layout.kinds)
    columns = {
        "kind": pd.Categorical.from_codes(np.tile(np.arange(kinds), count), layout.kinds),
        "from": pd.Categorical.from_codes(np.repeat(station, kinds), ids),
        "to": pd.Categorical.from_codes(np.repeat(target, kinds), ids),
        "value": np.column_stack(values).ravel(),
        **{name: np.repeat(column, kinds) for name, column in extra.items()},
    }
    errors = {"additive_error": additive, "scale_error": scale} if "additive_sigma" in instrument else {}
    return pd.DataFrame(columns), errors
