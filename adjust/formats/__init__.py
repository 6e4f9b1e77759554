"""Files to objects and back, one module for each format."""

from os import PathLike
from pathlib import Path
from typing import Any

from adjust.formats.project.reader import read_network
from adjust.network.network import Network
from adjust.network.results.result import Result
from adjust.progress import phase


def read(path: str | PathLike[str], **settings: Any) -> Network:
    """Read a project, a table of observations, or a Gama, STAR*NET or GSI file. The extension says which.

    Keywords are a project's keys, and replace what the file says:
    `read("net.gkf", instruments={"default": {"scale_sigma": "2 ppm"}})`.
    """
    with phase("reading"):
        return read_network(Path(path), settings)


def open_result(path: str | PathLike[str]) -> Result:
    """Reopen a result that was written as netCDF."""
    from adjust.formats.stored.netcdf import read_result

    with phase("reading"):
        return read_result(Path(path))
