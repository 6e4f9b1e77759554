"""`adjust run`."""

from pathlib import Path
from typing import Literal

import click

import adjust
from adjust.cli.delivery import Delivery, output_options
from adjust.cli.keys import naming_flags, network_options, settings_of
from adjust.exceptions import InputError, suggest


class _ListingFormats(click.Command):
    """Its help lists the formats, which are looked up only when that is asked for."""

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from adjust.formats.registry import FORMATS
        from adjust.tables.reader import TABLE_EXTENSIONS

        super().format_help_text(ctx, formatter)
        formats: dict[str, tuple[str, ...]] = {
            "Project": (".toml",),
            "Table of observations or points": TABLE_EXTENSIONS,
        }
        formats |= {one.name: (*one.extensions, *one.shared_extensions) for one in FORMATS}
        with formatter.section("Formats"):
            formatter.write_dl([(name, ", ".join(extensions)) for name, extensions in formats.items()], col_max=40)


@network_options
@click.command(cls=_ListingFormats)
@click.argument("file", nargs=-1, required=True, type=Path)
@output_options("result")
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
@click.option("--snoop", is_flag=True, help="Remove blunders, and release control that has moved.")
@click.option("--robust", is_flag=True, help="Give blunders less weight; for networks with many.")
@click.option("--variance-components", is_flag=True, help="Estimate the readings' own sigmas, and adjust with them.")
@click.option(
    "--by",
    multiple=True,
    type=click.Choice(["instrument", "kind", "group"]),
    help="What divides the variance components; all three by default. May be repeated.",
)
def run(
    file: tuple[Path, ...],
    delivery: Delivery,
    backend: Literal["cholmod", "scipy"] | None,
    estimator: Literal["gls", "weighted"],
    variance: Literal["apriori", "aposteriori"] | None,
    snoop: bool,
    robust: bool,
    variance_components: bool,
    by: tuple[str, ...],
    **keys: str | None,
) -> None:
    """Adjust a network and report it.

    Several files, in any of the formats below, are one job. The flags from --serial on set the default instrument,
    which serves every observation that names none.

    \b
    Examples:
      adjust run networks/traverse/network.toml -o report.html -o result.nc
      adjust run networks/gsi/network.gsi --distance-sigma 1mm+1ppm --direction-sigma 0.5mgon
    """
    if by and not variance_components:
        raise InputError("--by goes with --variance-components")

    def make() -> "adjust.Result":
        from adjust.network.network import parts_of

        with naming_flags(keys):
            network = adjust.read(file, **settings_of(keys))
        content, model = parts_of(network)
        delivery.check(content.paths)
        ids = model.survey.points.id
        for point in delivery.budgets:
            if point != "all" and point not in ids:
                raise InputError(f"--budget: there is no point '{point}'; {suggest(point, ids[:5000])}")
        return network.adjust(
            estimator=estimator,
            variance=variance,
            backend=backend,
            snoop=snoop,
            robust=robust,
            variance_components=by or variance_components,
        )

    delivery.deliver(file, make)
