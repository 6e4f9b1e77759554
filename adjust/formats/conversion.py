"""Writes a network in the input format that a path asks for."""

import os
from collections.abc import Iterable
from pathlib import Path

from adjust.exceptions import InputError, listing
from adjust.formats.files import PROJECT_FILE, check_absent, check_destination, check_folder, write_files
from adjust.formats.gama.writer import gama_bytes
from adjust.formats.project.writer import project_files
from adjust.network.network import Network, parts_of
from adjust.progress import phase

GAMA_EXTENSIONS = (".gkf", ".xml")


def check_target(path: Path, inputs: Iterable[Path]) -> str:
    """Refuse a destination before the work is done. Returns what it asks for: gama, project or folder."""
    suffix = "" if os.path.isdir(path) else path.suffix.lower()
    if suffix in (".toml", *GAMA_EXTENSIONS):
        # A folder that is missing is created along with the files.
        if os.path.lexists(path.parent):
            check_destination(path, inputs)
        check_absent(path)
        return "project" if suffix == ".toml" else "gama"
    if suffix[1:].isalpha():
        raise InputError(f"cannot write {path}: expected a new or empty folder, or a name in .toml, .gkf or .xml")
    check_folder(path)
    return "folder"


def write_network(network: Network, path: Path) -> tuple[list[Path], list[str]]:
    """The files that were written, with the one to adjust last, and what they could not hold."""
    content = parts_of(network)[0]
    target = check_target(path, content.paths)
    sources = [name for name in content.checksums if not name.endswith(".nc")]
    sources = [name for name in sources if name.lower().endswith(".toml")] or sources
    heading = [f"Converted from {listing(sources)}."] if sources else []
    with phase("writing"):
        if target == "gama":
            data, messages = gama_bytes(network, content.gama)
            files = {path.name: data}
        elif target == "project":
            files, messages = project_files(network, path.name, f"{path.stem}-", heading)
        else:
            files, messages = project_files(network, PROJECT_FILE, "", heading)
        folder = path if target == "folder" else path.parent
        write_files(folder, files)
    return [folder / name for name in files], messages
