"""`adjust compare`."""

from pathlib import Path

import click

import adjust
from adjust.cli.delivery import Delivery, output_options


@click.command()
@click.argument("first", type=Path)
@click.argument("second", type=Path)
@click.option(
    "--stable",
    multiple=True,
    metavar="POINT",
    help="A reference point, which is itself tested. May be repeated. By default all points are candidates.",
)
@click.option(
    "--confidence", default=0.95, metavar="P", help="The chance that no point at all is flagged if none moved."
)
@output_options("comparison")
def compare(first: Path, second: Path, stable: tuple[str, ...], confidence: float, delivery: Delivery) -> None:
    """Find the points that moved between two epochs.

    FIRST and SECOND are results written by `adjust run -o result.nc`.

    \b
    Examples:
      adjust run networks/monitoring/network.toml -o spring.nc
      adjust run networks/monitoring/later.toml -o autumn.nc
      adjust compare spring.nc autumn.nc -o movement.html
    """
    delivery.deliver(
        [first, second], lambda: adjust.compare(first, second, stable=stable or None, confidence=confidence)
    )
