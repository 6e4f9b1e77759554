"""`adjust show`."""

from pathlib import Path

import click

from adjust.cli.delivery import Delivery, output_options


@click.command()
@click.argument("file", type=Path)
@output_options("result")
def show(file: Path, delivery: Delivery) -> None:
    """Report what was stored, or write it in another format.

    FILE is the .nc file of a result, a plan, a comparison, a coverage run or a certificate.

    \b
    Examples:
      adjust run networks/four-pillars/network.toml -o result.nc
      adjust show result.nc --budget B -o report.html
    """
    from adjust.formats.stored import open_stored

    delivery.deliver([file], lambda: open_stored(file))
