"""What the readers gather from a job's files, before it is checked as a whole."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adjust.exceptions import InputError, Log
from adjust.network.input.frames import FILE, FRAME_ONLY, LINE, places, traced
from adjust.network.input.observation_table import described_points, read_observations
from adjust.network.input.point_table import read_points
from adjust.network.model.columns import DESCRIPTION, OBSERVATIONS
from adjust.network.model.level_columns import is_level_book
from adjust.network.model.observations import Observations
from adjust.network.model.points import Points
from adjust.network.model.settings import Settings
from adjust.outcome import Tabulated
from adjust.tables.table import Table


@dataclass
class Content:
    """If it is `planned`, its tables of observations need no values."""

    log: Log = field(default_factory=Log)
    planned: bool = False
    points: list[Points] = field(default_factory=list)
    observations: list[Observations] = field(default_factory=list)
    # Each with the settings that say how to read it.
    correlations: list[tuple[Table, Settings]] = field(default_factory=list)
    control: Tabulated | None = None
    # The files of Gama and STAR*NET, which keep the unknowns and the units of those programs.
    foreign: set[str] = field(default_factory=set)
    # The instruments' own files whose coordinates are among the points. Those are not the user's control.
    recorded: set[str] = field(default_factory=set)
    # By point id.
    descriptions: dict[str, str] = field(default_factory=dict)
    # How often the level books have used each name for a turning point.
    turning_points: dict[str, int] = field(default_factory=dict)
    paths: list[Path] = field(default_factory=list)
    # By instrument, where its certificate was found.
    certificates: dict[str, Path] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)
    # What a Gama file says about the form of its results.
    gama: dict[str, Any] = field(default_factory=dict)

    def describe(self, ids: Any, texts: Any) -> None:
        """Give points their descriptions. The first that is not empty stays."""
        found = (
            pd.Series(np.asarray(texts, dtype=object), np.asarray(ids, dtype=object)).dropna().astype(str).str.strip()
        )
        found = found[(found != "") & found.index.notna()]
        self.descriptions = found[~found.index.duplicated()].to_dict() | self.descriptions

    def add_points(self, table: Table, settings: Settings) -> None:
        self.points.append(read_points(table, settings))
        if DESCRIPTION in table:
            # A table of points has the last word over what was noted in the field.
            noted, self.descriptions = self.descriptions, {}
            self.describe(table.texts("id"), table.texts(DESCRIPTION))
            self.descriptions = noted | self.descriptions

    def add_observations(self, table: Table, settings: Settings) -> None:
        if is_level_book(OBSERVATIONS.recognise(table.written, settings.columns)):
            from adjust.network.input.level_table import add_level_book

            self.observations.append(Observations.concatenate([]))
            add_level_book(table, self, settings)
            return
        self.observations.append(read_observations(table, settings, planned=self.planned))
        if DESCRIPTION in table:
            self.describe(described_points(table), table.texts(DESCRIPTION))

    def add_frame(self, name: str, frame: pd.DataFrame, settings: Settings) -> None:
        """A caller's DataFrame of `points`, `correlations` or, by any other name, observations."""
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{name} must be a pandas DataFrame; to read a file, use adjust.read")
        cells = frame.drop(columns=FRAME_ONLY, errors="ignore")
        table = Table(cells.reset_index() if frame.index.name == "id" else cells, name, self.log)
        if name == "correlations":
            self.correlations = [(table, settings)]
        elif name == "points":
            self.add_points(table, settings)
            if FILE in frame and LINE in frame:
                (file, line), points = places(frame, name), self.points[-1]
                self.points[-1] = replace(points, file=file[points.line - 1], line=line[points.line - 1])
        else:
            self.add_observations(table, settings)
            self.observations[-1] = traced(self.observations[-1], frame, name)
