"""Finding the file that `.INCLUDE` or a project names, and keeping it within the project's folder."""

import os
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from adjust.formats.files import load
from adjust.formats.source import InputFile
from adjust.tables import limits


def included(parents: list[InputFile], written: str, count: int) -> InputFile:
    """The file that the last of `parents` names. `count` files were included before it."""
    parent, written = parents[-1], written.strip().strip("\"'")
    if not written:
        raise ValueError("it needs a file name")
    if len(parents) > limits.INCLUDE_DEPTH:
        raise ValueError(f"files include each other more than {limits.INCLUDE_DEPTH} deep")
    if count >= limits.INCLUDED_FILES:
        raise ValueError(f"more than {limits.INCLUDED_FILES:,} files are included")
    drive = PureWindowsPath(written).drive
    # Merely looking for a file on a network share would connect to it.
    if drive and (os.name != "nt" or (len(drive) > 2 and not parent.settings.outside_includes)):
        raise ValueError(f"{written} is on a Windows drive or share; give its path from the folder of {parent.name}")
    relative = Path(written.replace("\\", "/"))
    try:
        path = in_any_case(parent.path.parent, relative)
        real = path.resolve()
        if not parent.settings.outside_includes and not real.is_relative_to(parent.folder.resolve()):
            raise ValueError(f"{written} is outside the project's folder; pass --outside-includes to allow that")
        if not real.is_file():
            raise ValueError(f"there is no file {path}")
    # Before Python 3.13 a loop of links is a RuntimeError.
    except (OSError, RuntimeError) as error:
        raise ValueError(f"cannot read {written[:200]}: {getattr(error, 'strerror', None) or error}") from None
    if any(real == other.path.resolve() for other in parents):
        raise ValueError(f"{written} includes itself, by way of {' → '.join(other.name for other in parents)}")
    name = Path(os.path.normpath(Path(parent.name).parent / relative.parent / path.name)).as_posix()
    return replace(parent, data=load(path, name, parent.content), name=name, path=path)


def in_any_case(folder: Path, relative: Path | str) -> Path:
    """Names that were written on Windows need not match in case."""
    for part in Path(relative).parts:
        found = [folder / part]
        if not found[0].exists() and folder.is_dir():
            found = [entry for entry in folder.iterdir() if entry.name.casefold() == part.casefold()]
        folder = found[0] if len(found) == 1 else folder / part
    return folder
