"""Results for people. A module for each sort of outcome says what to report; others show it as text, page or figure."""

from collections.abc import Sequence
from importlib import import_module

from adjust.outcome import Outcome, data_of
from adjust.report.parts import Extent, Report


def report_of(outcome: Outcome, extent: Extent, budgets: Sequence[str] | None = None) -> Report:
    """`budgets` names the points of a network's result whose budgets are listed."""
    build = import_module(f"adjust.report.{data_of(outcome).content}").report
    report: Report = build(outcome, extent, budgets) if budgets else build(outcome, extent)
    return report
