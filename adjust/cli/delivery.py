"""What the commands share: the options for output, and acting on them."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adjust.cli.terminal import showing_progress, tell
from adjust.exceptions import InputError

if TYPE_CHECKING:
    from adjust.outcome import Outcome

_Command = Callable[..., None]
_REPORTS, _FIGURES = ".html, .txt or .json (the whole report)", ".svg, .png or .pdf"
_TABLES = ".nc (netCDF); .xlsx (all tables) or .csv (the points; NAME-summary.csv for the summary, and so on)"
_MAPPED = f"{_REPORTS}; {_TABLES}; {_FIGURES} (the map); .geojson or .dxf"
_FORMATS = {
    "result": f"{_MAPPED}; .xml (Gama's result format)",
    "plan": _MAPPED,
    "comparison": _MAPPED,
    "coverage": f"{_REPORTS}; {_TABLES}; {_FIGURES} (the charts)",
    **dict.fromkeys(("evaluation", "curve"), f"{_REPORTS}; {_FIGURES} (the charts)"),
}


@dataclass(frozen=True)
class Delivery:
    content: str
    outputs: tuple[Path, ...]
    as_json: bool
    budgets: tuple[str, ...] = ()
    covariance: str = "auto"

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuse a destination before the work is done."""
        from adjust.export import check_output

        for path in self.outputs:
            check_output(path, inputs, self.content)
        if self.covariance == "full" and not any(path.suffix.lower() == ".nc" for path in self.outputs):
            raise InputError("--covariance full needs a netCDF output, as in -o result.nc")

    def deliver(self, inputs: Sequence[Path], make: "Callable[[], Outcome]") -> None:
        from adjust.export import check_outcome, rendered, write
        from adjust.network.results.result import Result
        from adjust.outcome import data_of

        with showing_progress():
            self.check(inputs)
            outcome = make()
        for warning in outcome.warnings:
            tell(f"warning: {warning}")
        if not isinstance(outcome, Result) and (self.budgets or self.covariance == "full"):
            content = data_of(outcome).content
            raise InputError(f"--budget and --covariance are for a network's result, and this is a {content}")
        for path in self.outputs:
            check_outcome(outcome, path)
        if isinstance(outcome, Result) and self.covariance == "full":
            count = len(data_of(outcome).unknown_rows)
            tell(f"The full covariance has {count:,} rows and takes {8 * count**2 / 1e9:,.3f} GB.")
        budgets = self.budgets or None
        with showing_progress():
            if self.as_json:
                document = rendered(outcome, ".json", budgets)
            else:
                from adjust.report.text import text_report

                report = text_report(outcome, budgets)
            written = [write(outcome, path, covariance=self.covariance, budgets=budgets) for path in self.outputs]
        if self.as_json:
            sys.stdout.buffer.write(document)
        else:
            sys.stdout.write(report)
        sys.stdout.flush()
        for announcement in written:
            tell(announcement)


def output_options(content: str) -> Callable[[_Command], _Command]:
    """Give a command that makes this content its options for output, as its one argument `delivery`."""
    about = f"Write {_FORMATS[content]}. May be repeated."
    options = [
        click.option("-o", "--output", "outputs", multiple=True, type=Path, metavar="OUT", help=about),
        click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the report."),
    ]
    if content == "result":
        budget = "Give this point's uncertainty by source. May be repeated."
        covariance = "With full, the .nc file holds all of D(ΔY) even beyond 5,000 unknowns."
        options += [
            click.option("--budget", "budgets", multiple=True, metavar="POINT|all", help=budget),
            click.option("--covariance", type=click.Choice(["auto", "full"]), default="auto", help=covariance),
        ]

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def with_delivery(**given: Any) -> None:
            chosen = {entry.name: given.pop(entry.name) for entry in fields(Delivery) if entry.name in given}
            command(delivery=Delivery(content, **chosen), **given)

        decorated: _Command = with_delivery
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate
