"""`adjust fit`."""

from pathlib import Path
from typing import Any

import click

import adjust
from adjust.cli.delivery import Delivery, output_options
from adjust.cli.keys import given_flags, naming_flags, reporting_options


@reporting_options
@click.command()
@click.argument("file", type=Path)
@output_options("curve")
@click.option("--y", metavar="NAME", help="The column of readings: by default y, or the second of two.")
@click.option("--x", multiple=True, metavar="NAME", help="What they depend on; all others by default. May be repeated.")
@click.option("--degree", metavar="N", help="Of a polynomial: by default 1, a line; or with --period 0.")
@click.option("--period", metavar="VALUE", help="Add a cycle of this period in x.")
@click.option("--harmonics", metavar="N", help="Of that cycle; 1 by default.")
@click.option("--intercept/--no-intercept", default=None, help="Whether there is a constant term, as by default.")
@click.option("--origin", metavar="VALUE", help="Give the coefficients in x less this.")
@click.option("--sigma", metavar="SIZE", help="Each reading's own; else from a column sigma, or from the scatter.")
@click.option("--additive-sigma", metavar="SIZE", help="One offset in all readings.")
@click.option("--scale-sigma", metavar="SHARE", help="One gain error in all readings: 0.1%, 20ppm.")
@click.option("--variance", type=click.Choice(["apriori", "aposteriori"]), help="Sigmas as stated, or scaled to fit.")
@click.option("--predict", multiple=True, metavar="X", help="Give y here; for channels, as 1.2,3.4. May be repeated.")
@click.option("--inverse", multiple=True, metavar="Y", help="Give the x of this reading. May be repeated.")
@click.option("--pls", is_flag=True, default=None, help="Partial least squares, for many collinear channels.")
@click.option("--components", metavar="N", help="Of --pls; chosen by cross-validation by default.")
@click.option("--choose", metavar="N", help="Use only the N channels that predict best.")
def fit(file: Path, delivery: Delivery, **keys: Any) -> None:
    """Fit a curve, and predict from it.

    FILE is a table (.csv, .tsv, .txt, .xlsx). The model is a line, a polynomial, a cycle or several channels.

    \b
    Examples:
      adjust fit networks/quartz/readings.csv --degree 3 --predict 25 -o quartz.png
      adjust fit networks/spectra/readings.csv --y amount --choose 4
    """
    keys["predict"] = [point.split(",") for point in keys["predict"]]

    def make() -> "adjust.metrology.Curve":
        with naming_flags(keys):
            return adjust.metrology.fit(file, **given_flags(keys))

    delivery.deliver([file], make)
