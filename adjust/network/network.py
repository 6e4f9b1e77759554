"""A survey network, checked and ready to adjust."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from adjust._version import __version__
from adjust.core.backends import choose_backend
from adjust.core.threads import one_thread
from adjust.exceptions import InputError, suggest
from adjust.keys import plain
from adjust.network.input.content import Content
from adjust.network.input.observation_table import add_correlations
from adjust.network.model import Model
from adjust.network.model.certificate import Certificate
from adjust.network.model.control import Control
from adjust.network.model.errors import errors_of
from adjust.network.model.observations import Observations
from adjust.network.model.points import Points
from adjust.network.model.reductions import earth_of
from adjust.network.model.settings import Settings, parse_settings
from adjust.network.model.survey import Survey, prepare
from adjust.network.quality.adjustment import adjust_model
from adjust.network.quality.checks import Checks
from adjust.network.quality.variance_components import CLASSIFIERS
from adjust.network.results.assemble import assess
from adjust.network.results.result import Result
from adjust.network.upstream import adopt_control
from adjust.progress import phase
from adjust.tables.table import Table

# The faults that are mended by completing the settings later.
_GAPS = ("has no sigma", "the distances have weather readings")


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
        parsed = self._gather(content, observations, points, correlations=correlations, control=control, **settings)
        self._adopt(content, parsed)

    @staticmethod
    def _gather(
        content: Content,
        observations: pd.DataFrame,
        /,
        points: pd.DataFrame | None = None,
        *,
        correlations: pd.DataFrame | None = None,
        control: Result | None = None,
        **settings: Any,
    ) -> Settings:
        content.control = control
        parsed = parse_settings(settings, content.problems)

        def certificate(_: str, file: str) -> Certificate:
            from adjust.formats.stored.certificate import load_certificate

            return load_certificate(Path(file), file, content)

        parsed = parsed.with_certificates(certificate, content.problems)
        if control is not None and not isinstance(control, Result):
            raise InputError("control must be a Result, such as adjust.open_result gives")

        def table(frame: pd.DataFrame, name: str) -> Table:
            if not isinstance(frame, pd.DataFrame):
                raise InputError(f"{name} must be a pandas DataFrame; to read a file, use adjust.read")
            return Table(frame.reset_index() if frame.index.name == "id" else frame, name, content.problems)

        content.add_observations(table(observations, "observations"), parsed)
        if points is not None:
            content.add_points(table(points, "points"), parsed)
        if correlations is not None:
            content.correlations = table(correlations, "correlations")
        return parsed

    @classmethod
    def _from_content(cls, content: Content, settings: Settings, *, unfinished: bool = False) -> "Network":
        """An `unfinished` network may lack its sigmas and `atmosphere`. It can be written, but not adjusted."""
        network = cls.__new__(cls)
        network._adopt(content, settings, unfinished)
        return network

    def _adopt(self, content: Content, settings: Settings, unfinished: bool = False) -> None:
        problems = content.problems
        points = Points.concatenate(content.points).merged(problems)
        observations = Observations.concatenate(content.observations)
        if not len(observations) and not problems.found:
            problems.add("there are no observations", list(content.checksums)[-1] if content.checksums else None)
        observations.check(problems)
        if content.correlations is not None:
            observations = add_correlations(observations, content.correlations, settings)
            content.heed(content.correlations)
        # What follows would only echo these faults.
        problems.raise_any()
        survey = prepare(points, observations, settings, problems)
        self._given = points, observations
        self._gaps = [fault for fault in problems.found if unfinished and any(gap in fault.cause for gap in _GAPS)]
        problems.found = [fault for fault in problems.found if fault not in self._gaps]
        problems.raise_any()
        survey.notes[:0], survey.warnings[:0] = content.notes, content.warnings
        sources, parameters = errors_of(survey, problems)
        self._lineage, control = [_fingerprint(survey)], Control.none()
        if isinstance(content.control, Result):
            with one_thread():
                points, control = adopt_control(content.control, survey, self._lineage[0], sources, problems)
            survey = replace(survey, points=points)
            self._lineage += content.control._record["lineage"]
        self._model = Model(survey, earth_of(survey, problems), sources, parameters, control)
        problems.raise_any()
        self._content = replace(content, points=[], observations=[], correlations=None)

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
        record |= {
            "title": settings.title,
            "version": __version__,
            "settings": plain(settings.given),
            "checksums": self._content.checksums,
            "lineage": self._lineage,
            "gama": self._content.gama,
        }
        return Result(tables, record, precision, tuple(self._content.paths))


def _fingerprint(survey: Survey) -> str:
    """Identifies a job's own errors by its readings, whatever the files are called and however the rows are ordered."""
    digest = hashlib.sha256()
    for column in (survey.value, survey.sigma):
        digest.update(np.sort(column).tobytes())
    digest.update("\0".join(sorted(survey.points.id.tolist())).encode(errors="replace"))
    return digest.hexdigest()[:32]
