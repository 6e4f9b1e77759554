"""Files to objects and back, one module for each format."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from adjust.formats.project.reader import read_network
from adjust.network.model.user_kinds import Kind
from adjust.network.network import Network
from adjust.network.results.result import Result
from adjust.progress import phase


def read(
    path: str | PathLike[str] | Sequence[str | PathLike[str]], *, kinds: Sequence[Kind] = (), **settings: Any
) -> Network:
    """Read a project, a table, an instrument's raw file or another program's input, or several as one job.

    Parameters
    ----------
    path : str or path, or a list of them
        The files to read. Each one's extension and content tell its format. At most one is a project.
    kinds : list of Kind
        Kinds of observation of your own, which the tables may name.
    **settings
        A project's keys, which replace what the file says, such as
        `instruments={"default": {"scale_sigma": "2 ppm"}}`.

    Returns
    -------
    Network
        Checked, and ready to adjust.

    Examples
    --------
    >>> read("networks/four-pillars/network.toml", confidence=0.99)
    <Network: 4 points, 6 observations>
    """
    with phase("reading"):
        return read_network(path, settings | {"kinds": kinds})


def open_result(path: str | PathLike[str]) -> Result:
    """Reopen a result that was written as netCDF.

    Parameters
    ----------
    path : str or path
        A `.nc` file from `Result.write` or `adjust run -o`.

    Returns
    -------
    Result
        It can be reported, compared or used as control, with no need of the input files.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     read("networks/four-pillars/network.toml").adjust().write(f"{folder}/result.nc")
    ...     open_result(f"{folder}/result.nc").summary["dof"]
    2
    """
    from adjust.formats.stored.netcdf import read_result

    with phase("reading"):
        return read_result(Path(path))
