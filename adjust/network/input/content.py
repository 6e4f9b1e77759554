"""What the readers gather from a job's files, before it is checked as a whole."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from adjust.exceptions import Problems
from adjust.network.input.observation_table import read_observations
from adjust.network.input.point_table import read_points
from adjust.network.model.observations import Observations
from adjust.network.model.points import Points
from adjust.network.model.settings import Settings
from adjust.outcome import Tabulated
from adjust.tables.table import Table


@dataclass
class Content:
    """What the readers have gathered."""

    problems: Problems = field(default_factory=Problems)
    points: list[Points] = field(default_factory=list)
    observations: list[Observations] = field(default_factory=list)
    correlations: Table | None = None
    control: Tabulated | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)
    checksums: dict[str, str] = field(default_factory=dict)
    # What a Gama file says about the form of its results.
    gama: dict[str, Any] = field(default_factory=dict)

    def add_points(self, table: Table, settings: Settings) -> None:
        self.points.append(read_points(table, settings))
        self.heed(table)

    def add_observations(self, table: Table, settings: Settings) -> None:
        self.observations.append(read_observations(table, settings))
        self.heed(table)

    def heed(self, table: Table) -> None:
        self.notes += table.notes
        self.warnings += table.warnings
