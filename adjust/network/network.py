"""A survey network, checked and ready to adjust."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from adjust.core.backends import choose_backend
from adjust.core.threads import one_thread
from adjust.exceptions import InputError, suggest
from adjust.network.build import build_model, checked_content
from adjust.network.input.content import Content
from adjust.network.model import Model
from adjust.network.model.certificate import Certificate
from adjust.network.model.settings import Settings, parse_settings
from adjust.network.quality.adjustment import adjust_model
from adjust.network.quality.checks import Checks
from adjust.network.quality.variance_components import CLASSIFIERS
from adjust.network.results.assemble import assess
from adjust.network.results.result import Result
from adjust.network.results.result_data import ResultData
from adjust.network.results.variables import TABLES
from adjust.outcome import Conventions
from adjust.progress import phase
from adjust.tables.table import Table


class Network:
    """Points, observations and the instruments' error models.

    The DataFrames have the columns of a project's tables, and the other keywords are a project's keys.
    `control` is an earlier result. To read files, use `adjust.read`.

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
        **settings: Any,
    ) -> None:
        content = Content()
        parsed = gather_frames(content, observations, points, correlations=correlations, control=control, **settings)
        self._content = checked_content(content, parsed)
        self._model = build_model(self._content, parsed)

    def __repr__(self) -> str:
        survey = self._model.survey
        return f"<Network: {len(survey.points):,} points, {len(survey.kind):,} observations>"

    def write(self, path: str | PathLike[str]) -> list[str]:
        """Write a project (into a new or empty folder, or as a `.toml`) or gama-local XML (`.gkf`, `.xml`).

        Returns a sentence for each thing that the format cannot hold, which says what became of it.
        No file is replaced.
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
        """Adjust the network. `variance` defaults to the input's own, and `backend` to CHOLMOD if installed.

        Parts that the observations do not determine are left out and named in `Result.warnings`.
        `snoop` removes blunders, and `robust` gives them less weight. `variance_components` estimates the
        readings' own sigmas: for each instrument, kind and group, or by those of the three that it names.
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
        with one_thread(), phase("adjustment"):
            tables, record, precision = assess(adjust_model(self._model, estimator, chosen, backend, checks), estimator)
        content = self._content
        record = replace(record, checksums=content.checksums, conventions=Conventions.from_plain(content.gama))
        return Result(ResultData("result", tables, record, tuple(content.paths), TABLES, precision=precision))


def gather_frames(
    content: Content,
    observations: pd.DataFrame,
    /,
    points: pd.DataFrame | None = None,
    *,
    correlations: pd.DataFrame | None = None,
    control: Result | None = None,
    **settings: Any,
) -> Settings:
    """Read the arguments of `Network` into `content`, with their faults."""
    content.control = control
    parsed = parse_settings(settings, content.log)

    def certificate(_: str, file: str) -> Certificate:
        from adjust.formats.stored.certificate import load_certificate

        return load_certificate(Path(file), file, content)

    parsed = parsed.with_certificates(certificate, content.log)
    if control is not None and not isinstance(control, Result):
        raise InputError("control must be a Result, such as adjust.open_result gives")

    def table(frame: pd.DataFrame, name: str) -> Table:
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{name} must be a pandas DataFrame; to read a file, use adjust.read")
        return Table(frame.reset_index() if frame.index.name == "id" else frame, name, content.log)

    content.add_observations(table(observations, "observations"), parsed)
    if points is not None:
        content.add_points(table(points, "points"), parsed)
    if correlations is not None:
        content.correlations = table(correlations, "correlations")
    return parsed


def network_of(content: Content, model: Model) -> Network:
    """A network from checked content and its model."""
    network = Network.__new__(Network)
    network._content, network._model = content, model
    return network


def parts_of(network: Network) -> tuple[Content, Model]:
    """The one door to a network's insides, for the other packages."""
    return network._content, network._model
