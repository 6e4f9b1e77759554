"""Creates and opens netCDF files at any path. Checksums are added to the one, and verified in the other."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4

from adjust.formats.stored.checksums import add_checksums, add_seal, verify_checksums, verify_seal

FORMAT = 1
# A file in memory needs a name, though nothing is read or written under it.
_IN_MEMORY = "stored.nc"


def _library_finds(path: Path) -> bool:
    """The netCDF library takes a backslash for a separator, and on Windows misreads any letter beyond ASCII."""
    name = str(path)
    return name.isascii() if os.name == "nt" else name.isprintable() and "\\" not in name


@contextmanager
def created(path: Path) -> Iterator[Any]:
    direct = _library_finds(path)
    root = netCDF4.Dataset(path, "w") if direct else netCDF4.Dataset(_IN_MEMORY, "w", memory=0)
    try:
        yield root
        add_checksums(root)
    finally:
        image = root.close()
    if not direct:
        path.write_bytes(image)
    with path.open("r+b") as file:
        add_seal(file)


@contextmanager
def opened(source: Path | bytes, name: str) -> Iterator[Any]:
    """`name` is what messages call the file."""
    if isinstance(source, Path) and not _library_finds(source):
        source = source.read_bytes()
    with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as file:
        sealed = verify_seal(file, name)
    with netCDF4.Dataset(source) if isinstance(source, Path) else netCDF4.Dataset(_IN_MEMORY, memory=source) as root:
        # A newer format may compute them in another way, and is refused by its reader.
        if not sealed and getattr(root, "format", FORMAT) <= FORMAT:
            verify_checksums(root, name)
        yield root
