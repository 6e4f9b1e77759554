"""`adjust new`."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

import adjust
from adjust.cli.terminal import showing_progress, tell
from adjust.exceptions import InputError, listing


@click.command()
@click.argument("path", metavar="DIR", type=Path)
@click.option(
    "--synthetic",
    "family",
    type=click.Choice(["grid", "trilateration", "railway", "total-station", "levelling", "hub"]),
    help="Simulate a network of this family, with its truth. The flags below go with it.",
)
@click.option("--points", default=100, help="About this many points.")
@click.option("--seed", default=0, help="The same seed gives the same network.")
@click.option("--datum", type=click.Choice(["fixed", "free"]), default="fixed", help="Whether control is fixed.")
@click.option("--shared/--no-shared", default=True, help="Whether the readings share errors.")
@click.option("--coordinates/--no-coordinates", default=True, help="Whether new points have approximate coordinates.")
def new(path: Path, **options: Any) -> None:
    """Start a project, or write a simulated network.

    DIR is a new or empty folder, and gets a small commented project that runs. With --synthetic, a name that ends
    in .gkf gives a Gama file instead.

    \b
    Examples:
      adjust new bridge
      adjust new trial --synthetic railway --points 1000
    """
    if os.path.isfile(path):
        raise InputError(f"cannot write {path}: it exists already")
    if options["family"]:
        with showing_progress():
            adjust.synthetic.generate(**options).write(path)
    else:
        _refuse_synthetic_flags(options)
        _write_starter(path)
    tell(f"wrote {path}. Next: adjust run {path / 'network.toml' if path.is_dir() else path}")


def _refuse_synthetic_flags(options: dict[str, Any]) -> None:
    source = click.get_current_context().get_parameter_source
    typed = [name for name in options if source(name) is ParameterSource.COMMANDLINE]
    if flags := [f"--{'no-' * (options[name] is False)}{name}" for name in typed]:
        raise InputError(f"{listing(flags)} can only be used with --synthetic FAMILY")


def _write_starter(folder: Path) -> None:
    from adjust.formats.files import PROJECT_FILE, check_folder, write_files

    if folder.suffix.lower() in (".toml", ".gkf", ".xml"):
        raise InputError(f"cannot write {folder}: name a folder, and it will get a {PROJECT_FILE} and its tables")
    check_folder(folder)
    starter = files("adjust.cli") / "starter"
    names = ("points.csv", "observations.csv", PROJECT_FILE)
    write_files(folder, {name: (starter / name).read_bytes() for name in names})
