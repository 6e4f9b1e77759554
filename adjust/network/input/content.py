"""What the readers gather from a job's files, before it is checked as a whole."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from adjust.exceptions import Log
from adjust.network.input.observation_table import read_observations
from adjust.network.input.point_table import read_points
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
    correlations: Table | None = None
    control: Tabulated | None = None
    paths: list[Path] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    # What a Gama file says about the form of its results.
    gama: dict[str, Any] = field(default_factory=dict)

    def add_points(self, table: Table, settings: Settings) -> None:
        self.points.append(read_points(table, settings))

    def add_observations(self, table: Table, settings: Settings) -> None:
        self.observations.append(read_observations(table, settings, planned=self.planned))
