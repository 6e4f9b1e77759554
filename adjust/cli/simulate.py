"""`adjust simulate`."""

from collections.abc import Sequence
from pathlib import Path

import click

import adjust
from adjust.cli.keys import naming_flags, network_options, settings_of
from adjust.cli.study import deliver_study, study_options


@network_options
@click.command()
@click.argument("file", type=Path)
@study_options
@click.option("--draws", type=click.IntRange(min=1), default=5000, metavar="N", help="How many surveys to simulate.")
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="The same seed gives the same draws.")
@click.option(
    "--variance",
    type=click.Choice(["apriori", "aposteriori"]),
    help="Draw the errors as stated, or scaled to fit the residuals.",
)
def simulate(file: Path, outputs: Sequence[Path], as_json: bool, draws: int, seed: int, **keys: str | None) -> None:
    """Count how often the stated ellipses hold the truth.

    Draws every error of the network in FILE and adjusts each draw twice: with the full covariance, and
    conventionally, with the same variances all independent. FILE and the flags from --angle-unit on are as in
    `adjust run`.

    Example: adjust simulate network.gkf --additive-sigma 2mm --scale-sigma 1ppm
    """

    def study() -> "adjust.Coverage":
        with naming_flags(keys):
            network = adjust.read(file, **settings_of(keys))
        return adjust.simulate(network, draws=draws, seed=seed)

    deliver_study(study, [file], outputs, as_json)
