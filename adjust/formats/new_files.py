"""Writing the files of a project, so that all of them are there or none."""

import os
from collections.abc import Mapping
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from adjust.exceptions import InputError
from adjust.formats.files import replacing

PROJECT_FILE = "network.toml"


def check_folder(folder: Path) -> None:
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"cannot write a project into {folder}: it exists already, and is not a folder")
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"cannot write a project into {folder}: the folder is not empty")
    except OSError as error:
        raise InputError(f"cannot write a project into {folder}: {error.strerror}") from None


def check_absent(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"cannot write {path}: it exists already. Choose another name, or remove it")


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """No file is replaced. The one that names the others should be last, in case the process is killed."""
    for name in files:
        check_absent(folder / name)
    created = list(takewhile(lambda path: not os.path.lexists(path), (folder, *folder.parents)))
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot create the folder {folder}: {error.strerror}") from None
        for name, data in files.items():
            with replacing(folder / name) as temporary:
                temporary.write_bytes(data)
    except BaseException:
        for remove in (*((folder / name).unlink for name in files), *(path.rmdir for path in created)):
            with suppress(OSError):
                remove()
        raise
