"""`adjust simulate`."""

from pathlib import Path
from typing import Any

import click

import adjust
from adjust.cli.delivery import Delivery, output_options
from adjust.cli.keys import naming_flags, network_options, settings_of
from adjust.exceptions import NO_VALUES, InputError


@network_options
@click.command()
@click.argument("file", nargs=-1, required=True, type=Path)
@output_options("coverage")
@click.option("--draws", type=click.IntRange(min=1), default=5000, metavar="N", help="How many surveys to simulate.")
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="The same seed gives the same draws.")
@click.option(
    "--variance",
    type=click.Choice(["apriori", "aposteriori"]),
    help="Draw the errors as stated, or scaled to fit the residuals.",
)
def simulate(file: tuple[Path, ...], delivery: Delivery, draws: int, seed: int, **keys: str | None) -> None:
    """Count how often the stated ellipses hold the truth.

    Draws every error of the network in FILE and adjusts each draw twice: with the full covariance, and
    conventionally, with the same variances all independent. FILE and the flags from --points on are as in
    `adjust run`. FILE may also be a plan, whose table has no values.

    \b
    Example:
      adjust simulate networks/monitoring/network.toml --draws 1000
    """

    def study() -> "adjust.Coverage":
        with naming_flags(keys):
            network = _network_or_plan(file, settings_of(keys))
        return adjust.simulate(network, draws=draws, seed=seed)

    delivery.deliver(file, study)


def _network_or_plan(file: tuple[Path, ...], settings: dict[str, Any]) -> "adjust.Network | adjust.Plan":
    try:
        return adjust.read(file, **settings)
    except InputError as error:
        if all(problem.code != NO_VALUES for problem in error.problems):
            raise
    return adjust.plan(file, **settings)
