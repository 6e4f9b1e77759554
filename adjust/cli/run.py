"""`adjust run`."""

from pathlib import Path
from typing import Literal

import click

import adjust
from adjust.cli.delivery import Delivery, output_options
from adjust.cli.keys import naming_flags, network_options, settings_of
from adjust.cli.terminal import showing_progress
from adjust.exceptions import InputError, suggest


@network_options
@click.command()
@click.argument("file", type=Path)
@output_options
@click.option("--backend", type=click.Choice(["cholmod", "scipy"]), help="CHOLMOD by default, where it is installed.")
@click.option(
    "--estimator",
    type=click.Choice(["gls", "weighted"]),
    default="gls",
    help="Weight by the full covariance, or by the readings' own errors.",
)
@click.option(
    "--variance",
    type=click.Choice(["apriori", "aposteriori"]),
    help="Sigmas as stated, or scaled to fit the residuals.",
)
def run(
    file: Path,
    delivery: Delivery,
    backend: Literal["cholmod", "scipy"] | None,
    estimator: Literal["gls", "weighted"],
    variance: Literal["apriori", "aposteriori"] | None,
    **keys: str | None,
) -> None:
    """Adjust a network and report it.

    FILE is a project (.toml), a table of observations (.csv) or gama-local XML (.gkf, .xml). The flags from
    --serial on set the default instrument, which serves every observation that names none.

    Example: adjust run network.gkf --additive-sigma 2mm --scale-sigma 1ppm -o result.nc
    """
    with showing_progress():
        delivery.check([file])
        with naming_flags(keys):
            network = adjust.read(file, **settings_of(keys))
        delivery.check(network._content.paths)
        ids = network._model.survey.points.id
        for point in delivery.budgets:
            if point != "all" and point not in ids:
                raise InputError(f"--budget: there is no point '{point}'; {suggest(point, ids[:5000])}")
        result = network.adjust(estimator=estimator, variance=variance, backend=backend)
    delivery.deliver(result)
