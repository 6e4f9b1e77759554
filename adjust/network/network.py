"""A survey network, checked and ready to adjust."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from adjust.core.backends import choose_backend
from adjust.core.threads import one_thread
from adjust.exceptions import InputError, counted, suggest
from adjust.keys import plain
from adjust.network.build import build_model, checked_content
from adjust.network.input.content import Content
from adjust.network.input.frames import LINE, observation_frames, point_frame
from adjust.network.model.certificate import Certificate
from adjust.network.model.model import Model
from adjust.network.model.settings import Settings, SigmaUnits, Units, parse_settings
from adjust.network.model.user_kinds import Kind
from adjust.network.quality.adjustment import adjust_model
from adjust.network.quality.checks import Checks
from adjust.network.quality.variance_components import CLASSIFIERS
from adjust.network.results.assemble import assess, described, with_angles_as_typed
from adjust.network.results.result import Result
from adjust.network.results.result_data import ResultData
from adjust.network.results.variables import TABLES
from adjust.outcome import Conventions
from adjust.progress import phase
from adjust.tables.labels import as_labels

_FRAMES = ("observations", "points", "correlations")
# The keys that name files or say how to read them.
_OF_FILES = (*_FRAMES, "control", "columns", "encoding", "decimal", "point_order", "outside_includes")
_SI = Units("m", "rad", SigmaUnits("m", "rad"))


class Network:
    """Points, observations and the instruments' error models.

    A network never changes: `replace` makes another. To read files, use `adjust.read`.

    Parameters
    ----------
    observations : DataFrame
        With the columns of a project's table, in long or wide form. Bare lengths are in metres unless `units` says
        otherwise. The unit of angles and of sigmas is stated in `units`, in the header or in each cell.
    points : DataFrame, optional
        With a column or an index `id`, and any of `e`, `n`, `h`, `fix`, `datum`, `sigma_e` and so on.
    correlations : DataFrame, optional
        With the columns `first` and `second`, which hold the `id` of two readings, and `correlation`.
    control : Result, optional
        An earlier result, whose points are held with their uncertainty.
    kinds : list of Kind
        Kinds of observation of your own, which `observations` may name.
    **settings
        A project's keys, such as `instruments`, `units` and `crs`.

    Examples
    --------
    >>> lines = pd.DataFrame({"from": ["A", "B", "A"], "to": ["B", "C", "C"], "level": [1.0, 2.0, 3.003]})
    >>> marks = pd.DataFrame({"id": ["A"], "h": [100.0], "fix": ["h"]})
    >>> result = Network(lines.assign(sigma="1 mm"), marks).adjust()
    >>> round(result.between("A", "C").height_difference, 6)
    3.002
    """

    def __init__(
        self,
        observations: pd.DataFrame,
        points: pd.DataFrame | None = None,
        *,
        correlations: pd.DataFrame | None = None,
        control: Result | None = None,
        kinds: Sequence[Kind] = (),
        **settings: Any,
    ) -> None:
        content = Content()
        parsed = gather_frames(
            content, observations, points, correlations=correlations, control=control, kinds=kinds, **settings
        )
        self._content = checked_content(content, parsed)
        self._model = build_model(self._content, parsed)

    def __repr__(self) -> str:
        survey = self._model.survey
        return f"<Network: {len(survey.points):,} points, {len(survey.kind):,} observations>"

    @property
    def observations(self) -> pd.DataFrame:
        """A copy of the readings as they were given, before any correction, in metres and radians.

        Returns
        -------
        DataFrame
            In long form: a row for each reading, vector or observed position. Covariances are in m². `sigma` is NaN
            where the instrument gives it. Each row states its `setup`, `round`, `pointing`, `face` and `hi`, so any
            other can be dropped. `source_file` and `source_line` say where it was read, and findings name it so.

        Examples
        --------
        >>> lines = pd.DataFrame({"from": ["A"], "to": "B", "level": "15 cm", "sigma": "2 mm"})
        >>> Network(lines).observations[["kind", "from", "to", "value", "sigma", "use"]]
            kind from to  value  sigma   use
        0  level    A  B   0.15  0.002  True
        """
        return observation_frames(self._content.observations[0], self._model.survey)[0]

    @property
    def points(self) -> pd.DataFrame:
        """A copy of the points that were given, in metres.

        Returns
        -------
        DataFrame
            Indexed by `id`, with `e`, `n`, `h`, `geoid`, `fix`, `datum`, `sigma_e`, `sigma_n`, `sigma_h`,
            `description`, `source_file` and `source_line`. A point that only the observations or `control` name has
            no row, unless it has a description.

        Examples
        --------
        >>> lines = pd.DataFrame({"from": ["A"], "to": "B", "level": 1.5, "sigma": "2 mm"})
        >>> Network(lines, pd.DataFrame({"id": ["A"], "h": 100.0, "fix": "h"})).points.at["A", "fix"]
        'h'
        """
        return point_frame(self._content.points[0], self._content.observations[0], self._content.descriptions)

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the keywords with which `Network(self.observations, self.points, ...)` is the same network.

        Returns
        -------
        dict
            The keys that were given, and any `correlations`, `control` and `kinds`. Its `units` are those of the two
            tables: metres and radians.

        Examples
        --------
        >>> lines = pd.DataFrame({"from": ["A"], "to": "B", "level": 1.5, "sigma": "2 mm"})
        >>> Network(lines, confidence=0.99).settings["confidence"]
        0.99
        """
        content, settings = self._content, self._model.survey.settings
        keys = {key: plain(value) for key, value in settings.given.items() if key not in _OF_FILES}
        for key in keys.keys() & {"geoid", "reference_height"}:
            keys[key] = f"{settings.metres(getattr(settings, key))} m"
        for instrument, path in content.certificates.items():
            keys["instruments"][instrument]["certificate"] = str(path)
        keys["units"] = asdict(_SI)
        if content.observations[0].correlation.nnz:
            keys["correlations"] = observation_frames(content.observations[0], self._model.survey)[1]
        if content.control is not None:
            keys["control"] = content.control
        if settings.kinds.own:
            keys["kinds"] = [kind.origin for kind in settings.kinds.own]
        return keys

    def replace(self, **changes: Any) -> "Network":
        """A new network that differs from this one in the given arguments.

        Parameters
        ----------
        **changes
            Any argument of `Network`. Each replaces the old one whole, and None removes it. Tables are in metres and
            radians, as `observations` and `points` are, unless `units` is given with them. The correlations of rows
            that are dropped go with them.

        Returns
        -------
        Network
            It keeps this one's units for reports, and what was noted when its files were read.

        Examples
        --------
        >>> lines = pd.DataFrame({"from": "A", "to": "B", "level": [1.5, 1.5, 1.8], "sigma": "2 mm"})
        >>> network = Network(lines, pd.DataFrame({"id": ["A"], "h": 100.0, "fix": "h"}))
        >>> edited = network.replace(observations=network.observations.drop(index=2), variance="aposteriori")
        >>> edited
        <Network: 2 points, 2 observations>
        """
        old, stated = self._content, self._model.survey.settings
        content = replace(old, log=old.log.copy(), points=[], observations=[], certificates={}, descriptions={})
        content.paths, content.checksums = list(old.paths), dict(old.checksums)
        copies = {"observations": self.observations, "points": self.points, **self.settings}
        keys = copies | {"units": stated.given.get("units")} | changes
        frames: dict[str, Any] = {name: keys.pop(name, None) for name in _FRAMES}
        settings = _gather_keys(content, **{key: value for key, value in keys.items() if value is not None})
        units = settings.units if changes.get("units") else _SI
        for name, frame in frames.items():
            if name not in changes and frame is not None:
                if name == "correlations":
                    frame = _of_remaining_rows(frame, frames["observations"], content)
                content.add_frame(name, frame, replace(settings, units=_SI, columns={}))
            elif frame is not None or name == "observations":
                content.add_frame(name, frame, replace(settings, units=units))
                content.log.note(f"The {name} were replaced in Python, so they may differ from those first read.")
                # A copy was in metres and radians, and any other table is likely to be in the network's units.
                likely = _SI if LINE in frame or settings.units == Units() else settings.units
                if units != likely and name != "correlations":
                    taken = (
                        "metres and radians, as `units` is not given"
                        if units == _SI
                        else "`units`, but copies are in m and rad"
                    )
                    content.log.warn(f"Check the units of the new {name}: bare numbers are read in {taken}.")
        content = checked_content(content, settings)
        return network_of(content, build_model(content, settings))

    def write(self, path: str | PathLike[str]) -> list[str]:
        """Write the network as a project or as gama-local XML. No file is replaced.

        Parameters
        ----------
        path : str or path
            A new or empty folder or a `.toml` for a project, or a `.gkf` or `.xml` for Gama.

        Returns
        -------
        list of str
            A sentence for each thing that the format cannot hold, which says what became of it.

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> lines = pd.DataFrame({"from": ["A"], "to": "B", "level": 1.5, "sigma": "2 mm"})
        >>> with TemporaryDirectory() as folder:
        ...     Network(lines).write(folder)
        []
        """
        from adjust.formats.conversion import write_network

        return write_network(self, Path(path))[1]

    def adjust(
        self,
        *,
        estimator: Literal["gls", "weighted"] = "gls",
        variance: Literal["apriori", "aposteriori"] | None = None,
        backend: Literal["cholmod", "scipy"] | None = None,
        snoop: bool = False,
        robust: bool = False,
        variance_components: bool | str | Sequence[str] = False,
    ) -> Result:
        """Adjust the network. Parts that the readings do not determine are left out, and named in the warnings.

        Parameters
        ----------
        estimator : {"gls", "weighted"}
            "gls" weights by the whole covariance of the readings. "weighted" weights by their own errors alone, and
            carries the shared ones into the covariance of the result.
        variance : {"apriori", "aposteriori"}, optional
            Whether sigmas stay as stated, or are scaled to fit the residuals. The default is the input's own.
        backend : {"cholmod", "scipy"}, optional
            The sparse solver. The default is CHOLMOD if it is installed.
        snoop : bool
            Remove blunders.
        robust : bool
            Give blunders less weight.
        variance_components : bool, str or list of str
            Estimate the readings' own sigmas: for each "instrument", "kind" and "group", or by those that it names.

        Returns
        -------
        Result
            In metres and radians.

        Examples
        --------
        >>> lines = pd.DataFrame({"from": "A", "to": "B", "level": [1.5, 1.502], "sigma": "2 mm"})
        >>> Network(lines, pd.DataFrame({"id": ["A"], "h": 100.0, "fix": "h"})).adjust().summary["dof"]
        1
        """
        settings = self._model.survey.settings
        chosen = variance or settings.variance
        by = CLASSIFIERS if variance_components is True else variance_components or ()
        checks = Checks(bool(snoop), bool(robust), tuple(by) if isinstance(by, list | tuple) else (str(by),))
        if snoop and robust:
            raise InputError("snoop removes blunders and robust gives them less weight; choose one")
        for what, value, choices in (
            *(("class of variance components", name, CLASSIFIERS) for name in checks.components_by),
            ("estimator", estimator, ("gls", "weighted")),
            ("variance", chosen, ("apriori", "aposteriori")),
        ):
            if value not in choices:
                raise InputError(f"unknown {what} '{value}'; {suggest(str(value), choices)}")
        choose_backend(backend)
        content = self._content
        with one_thread(), phase("adjustment"), content.log.explaining():
            tables, record, precision = assess(adjust_model(self._model, estimator, chosen, backend, checks), estimator)
        tables["point"], record = described(tables["point"], content), with_angles_as_typed(record, content)
        record = replace(record, checksums=content.checksums, conventions=Conventions.from_plain(content.gama))
        return Result(ResultData("result", tables, record, tuple(content.paths), TABLES, precision=precision))


def gather_frames(
    content: Content,
    observations: pd.DataFrame,
    /,
    points: pd.DataFrame | None = None,
    *,
    correlations: pd.DataFrame | None = None,
    **keys: Any,
) -> Settings:
    """Read the arguments of `Network` into `content`, with their faults."""
    settings = _gather_keys(content, **keys)
    for name, frame in zip(_FRAMES, (observations, points, correlations), strict=True):
        if frame is not None or name == "observations":
            content.add_frame(name, frame, settings)
    return settings


def _gather_keys(content: Content, /, control: Result | None = None, **keys: Any) -> Settings:
    def certificate(instrument: str, file: str) -> Certificate:
        from adjust.formats.stored.certificate import load_certificate

        content.certificates[instrument] = Path(file).resolve()
        return load_certificate(Path(file), file, content)

    if control is not None and not isinstance(control, Result):
        raise InputError("control must be a Result, such as adjust.open_result gives")
    content.control = control
    return parse_settings(keys, content.log).with_certificates(certificate, content.log)


def _of_remaining_rows(pairs: pd.DataFrame, observations: pd.DataFrame, content: Content) -> pd.DataFrame:
    """The correlations whose readings are both still there. A vector's component is named as `id.e`."""
    if "id" not in observations:
        return pairs
    ids, ends = as_labels(observations["id"]).categories, pairs[["first", "second"]]
    kept = (ends.isin(ids) | ends.replace(r"\.[enhxyz]$", "", regex=True).isin(ids)).all(axis=1)
    if not kept.all():
        content.log.note(f"Left out with the rows that they name: {counted(int((~kept).sum()), 'correlation')}.")
    return pairs[kept]


def network_of(content: Content, model: Model) -> Network:
    """A network from checked content and its model."""
    network = Network.__new__(Network)
    network._content, network._model = content, model  # noqa: SLF001
    return network


def parts_of(network: Network) -> tuple[Content, Model]:
    """The one door to a network's insides, for the other packages."""
    return network._content, network._model  # noqa: SLF001
