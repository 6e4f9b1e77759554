"""What `run` and `show` share: the options for output, and acting on them."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adjust.cli.terminal import showing_progress, tell
from adjust.exceptions import InputError

if TYPE_CHECKING:
    from adjust.network.result import Result


@dataclass(frozen=True)
class Delivery:
    outputs: tuple[Path, ...]
    as_json: bool
    budgets: tuple[str, ...]
    covariance: str

    def check(self, inputs: list[Path]) -> None:
        """Refuse a destination before the work is done."""
        from adjust.output import check_output

        for path in self.outputs:
            check_output(path, inputs)
        if self.covariance == "full" and not any(path.suffix.lower() == ".nc" for path in self.outputs):
            raise InputError("--covariance full needs a netCDF output, as in -o result.nc")

    def deliver(self, result: "Result") -> None:
        from adjust.output import check_outcome, write_result

        for warning in result.warnings:
            tell(f"warning: {warning}")
        for path in self.outputs:
            check_outcome(result, path)
        if self.covariance == "full":
            count = len(result._unknown_rows)
            tell(f"The full covariance has {count:,} rows and takes {8 * count**2 / 1e9:,.3f} GB.")
        budgets = self.budgets or None
        with showing_progress():
            if self.as_json:
                from adjust.formats.json_result import encode, result_document

                document = encode(result_document(result, budgets))
            else:
                from adjust.report.text import text_report

                report = text_report(result, budgets)
            written = [write_result(result, path, covariance=self.covariance, budgets=budgets) for path in self.outputs]
        if self.as_json:
            sys.stdout.buffer.write(document)
        else:
            sys.stdout.write(report)
        sys.stdout.flush()
        for announcement in written:
            tell(announcement)


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options, as its one argument `delivery`."""

    @click.option(
        "-o",
        "--output",
        "outputs",
        multiple=True,
        type=Path,
        metavar="OUT",
        help="Write .nc (netCDF), .json, .txt (the whole report), .csv (the points; NAME-observations.csv for the "
        "observations, and so on), .xlsx (all tables), .geojson, .dxf or .xml (Gama's result format). May be repeated.",
    )
    @click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the report.")
    @click.option(
        "--budget",
        "budgets",
        multiple=True,
        metavar="POINT|all",
        help="Give this point's uncertainty by source. May be repeated.",
    )
    @click.option(
        "--covariance",
        type=click.Choice(["auto", "full"]),
        default="auto",
        help="With full, the .nc file holds all of D(ΔY) even beyond 5,000 unknowns.",
    )
    @wraps(command)
    def with_delivery(**options: Any) -> None:
        delivery = Delivery(*(options.pop(entry.name) for entry in fields(Delivery)))
        command(delivery=delivery, **options)

    return with_delivery
