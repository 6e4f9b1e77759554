"""`adjust evaluate`."""

from pathlib import Path
from typing import Any

import click

import adjust
from adjust.cli.delivery import Delivery, output_options
from adjust.cli.keys import given_flags, naming_flags, reporting_options


@reporting_options
@click.command()
@click.argument("file", type=Path)
@output_options("evaluation")
@click.option("--column", metavar="NAME", help="Series: the column of readings, by name or number; or all.")
@click.option("--unit", metavar="UNIT", help="Series: the readings' unit, if the header has none.")
@click.option("--limit", metavar="SIZE", help='Series: the instrument\'s limit of error, uniform: "0.06% + 0.3".')
@click.option("--correction", metavar="VALUE", help="Series: added to the mean; the negative of a known error.")
@click.option("--correction-sigma", metavar="SIZE", help="Series: the correction's standard uncertainty.")
@click.option(
    "--screen", type=click.Choice(["grubbs", "3sigma"]), help="Series: the test for outliers; Grubbs' by default."
)
@click.option("--remove-outliers", is_flag=True, default=None, help="Series: leave out what that test finds.")
@click.option(
    "--variance",
    type=click.Choice(["apriori", "aposteriori"]),
    help="Series with a column of sigmas: the mean's from those (the default), or from the scatter.",
)
@click.option("--bins", metavar="N", help="Series: of the histogram.")
@click.option("--draws", metavar="N", help="Budget: of the Monte Carlo check; 200,000 by default, and 0 for none.")
@click.option("--seed", metavar="N", help="Budget: the same seed gives the same draws.")
def evaluate(file: Path, delivery: Delivery, **keys: Any) -> None:
    """Give the uncertainty of a series or of a measurement model.

    FILE is a table of readings (.csv, .tsv, .txt, .xlsx) or a budget (.toml).

    \b
    Examples:
      adjust evaluate networks/voltmeter/readings.csv --limit "0.06% + 0.3" -o voltmeter.html
      adjust evaluate networks/gauge-block/budget.toml --json
    """

    def make() -> "adjust.metrology.Evaluation":
        with naming_flags(keys):
            return adjust.metrology.evaluate(file, **given_flags(keys))

    delivery.deliver([file], make)
