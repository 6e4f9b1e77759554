"""A calibration job: its keys, which extend a project's, and what it has read."""

import datetime
from dataclasses import dataclass, field
from typing import Any

from adjust.calibration.baseline import Baseline, Pillars
from adjust.keys import choice, key, number, text
from adjust.network.model.observations import Observations
from adjust.network.model.settings import Settings, constant_and_ratio, sigma, signed

PROCEDURES = ("full", "simplified", "baseline", "instrument")


def _date(value: Any) -> str:
    try:
        return datetime.date.fromisoformat(str(value)[:10]).isoformat()
    except ValueError:
        raise ValueError(f"expected a date such as 2026-03-17, found {value!r}") from None


@dataclass(frozen=True)
class BaselineKeys:
    """The table `[baseline]`. All but `file` describe a baseline that is known only as a table."""

    file: str | None = key(text)
    id: str | None = key(text)
    coverage_factor: float | None = key(number(1, 5))
    scale_sigma: float | None = key(sigma("ratio"))
    correlation: float | None = key(number(0, 1))


@dataclass(frozen=True)
class TestKeys:
    """The table `[tests]`."""

    other_s: float | None = key(sigma("length", zero=False))
    other_dof: float | None = key(number(1, 1e9))
    expected_correction: float = key(signed("length"), 0.0)
    permitted_deviation: tuple[float, float] | None = key(constant_and_ratio)
    specification: tuple[float, float] | None = key(constant_and_ratio)
    decision_rule: str = key(choice("guarded", "simple"), "guarded")


@dataclass(frozen=True)
class JobSettings(Settings):
    procedure: str | None = key(choice(*PROCEDURES))
    date: str | None = key(_date)
    laboratory: str | None = key(text)
    reflector: str | None = key(text)
    unit_length: float | None = key(sigma("length", zero=False))
    baseline: BaselineKeys = field(default=BaselineKeys(), metadata={"section": BaselineKeys})
    tests: TestKeys = field(default=TestKeys(), metadata={"section": TestKeys})

    @property
    def chosen_procedure(self) -> str:
        return self.procedure or ("instrument" if self.baseline.file else "full")


@dataclass(frozen=True)
class Job:
    settings: JobSettings
    observations: Observations
    pillars: Pillars
    baseline: Baseline | None
    notes: list[str]
