"""`adjust plan`."""

from pathlib import Path

import click

import adjust
from adjust.cli.delivery import Delivery, output_options
from adjust.cli.keys import naming_flags, network_options, settings_of


@network_options
@click.command()
@click.argument("file", nargs=-1, required=True, type=Path)
@click.option("--target", metavar="LENGTH", help="The largest standard ellipse axis or height sigma allowed: 2mm.")
@click.option("--candidates", type=Path, metavar="TABLE", help="Further observations to pick from, for the target.")
@output_options("plan")
def plan(
    file: tuple[Path, ...], target: str | None, candidates: Path | None, delivery: Delivery, **keys: str | None
) -> None:
    """Predict a survey's precision and reliability.

    The files are a project, or any other input of `adjust run`. The observations need no values, and the points
    need rough coordinates.

    \b
    Example:
      adjust plan networks/plan/network.toml --target 4mm --candidates networks/plan/candidates.csv
    """

    def make() -> "adjust.Plan":
        with naming_flags(keys):
            return adjust.plan(file, target=target, candidates=candidates, **settings_of(keys))

    delivery.deliver([*file, *([candidates] if candidates else [])], make)
