"""`adjust convert`."""

import json
from pathlib import Path

import click

from adjust.cli.keys import naming_flags, network_options, settings_of
from adjust.cli.terminal import showing_progress, tell


@network_options
@click.command()
@click.argument("source", metavar="IN...", nargs=-1, type=Path)
@click.argument("target", metavar="OUT", type=Path)
@click.option("--json", "as_json", is_flag=True, help="Print the files and the messages as JSON.")
@click.option("--variance", type=click.Choice(["apriori", "aposteriori"]), help="Store this in place of the input's.")
def convert(source: tuple[Path, ...], target: Path, as_json: bool, **keys: str | None) -> None:
    """Write a network as a project or as a Gama file. It says what that cannot hold.

    IN is any file or files that `adjust run` reads, and the sigmas may still be missing. OUT is a new or empty
    folder, a name that ends in .toml (its tables go beside it), or one that ends in .gkf or .xml. A missing folder
    is created, and no file is replaced.

    \b
    Example:
      adjust convert networks/starnet/loop.dat loop --scale-sigma 1ppm
    """
    from adjust.formats.conversion import check_target, write_network
    from adjust.formats.project.reader import read_network
    from adjust.network.network import parts_of

    # Click gives a lone argument to OUT.
    if not source:
        raise click.UsageError("Missing argument 'OUT'.")
    with showing_progress():
        check_target(target, source)
        with naming_flags(keys):
            network = read_network(source, settings_of(keys), unfinished=True)
        files, messages = write_network(network, target)
    # What the readers passed over is not in the new files, so this is the last chance to hear of it.
    log = parts_of(network)[0].log
    notes, warnings = list(dict.fromkeys(log.notes)), log.warnings
    for word, lines in (("note", notes), ("warning", warnings), ("changed", messages)):
        for line in lines:
            tell(f"{word}: {line}")
    tell(f"wrote {', '.join(map(str, files))}")
    if as_json:
        paths = [str(file) for file in files]
        click.echo(
            json.dumps({"format": 1, "files": paths, "messages": messages, "notes": notes, "warnings": warnings})
        )
