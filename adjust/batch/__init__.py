"""Many calibration jobs at once: find them, run those that have changed, and store their certificates."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adjust.batch.job_files import find_jobs, names_of
from adjust.batch.schedule import Schedule
from adjust.batch.store import Store
from adjust.batch.summary import summary_dataset, summary_table
from adjust.batch.workers import running
from adjust.exceptions import counted
from adjust.formats.calibration_job import gather
from adjust.progress import Count, phase

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True)
class Batch:
    """The outcome of some calibration jobs. Made by `calibrate`.

    Attributes
    ----------
    jobs : list of dict
        An entry for each job, as in the JSON output: `name`, `status`, and its certificate in metres and ratios.

    Examples
    --------
    >>> import adjust
    >>> batch = adjust.calibrate("networks/calibration/baseline.toml", workers=1)
    >>> batch.jobs[0]["status"]
    'ok'
    """

    jobs: list[dict[str, Any]]
    _earlier: list[dict[str, Any]]

    def __repr__(self) -> str:
        return f"<Batch: {counted(len(self.jobs), 'job')}, {sum(job['status'] != 'ok' for job in self.jobs):,} failed>"

    def _repr_html_(self) -> str:
        from adjust.report.batch import batch_section
        from adjust.report.page import notebook_tables

        return notebook_tables([batch_section(self._table)], "Calibrations")

    @cached_property
    def _table(self) -> "pd.DataFrame":
        return summary_table(self.jobs, self._earlier)

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """The summary, with each instrument's drift since its previous certificate.

        Returns
        -------
        xarray.Dataset
            Along the dimension `job`. Each variable states its unit.

        Examples
        --------
        >>> import adjust
        >>> batch = adjust.calibrate("networks/calibration/baseline.toml", workers=1)
        >>> batch.dataset.sizes["job"]
        1
        """
        return summary_dataset(self._table)


def table_of(batch: Batch) -> "pd.DataFrame":
    """The one door to a batch's summary table, for the other packages."""
    return batch._table  # noqa: SLF001


def calibrate(
    jobs: str | PathLike[str] | Iterable[str | PathLike[str]],
    output: str | PathLike[str] | None = None,
    *,
    pages: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> Batch:
    """Run calibration jobs. A job that fails is reported, and stops no other.

    Parameters
    ----------
    jobs : str, path, or iterable of them
        Job files, folders or globs.
    output : str or path, optional
        The folder for the certificates and a summary. A job that is there and unchanged is not run again.
    pages : bool
        Whether each certificate is written as an HTML page too.
    workers : int, optional
        The number of processes. The default is one for each core.
    scheduler : str, optional
        The address of a Dask cluster to run the jobs on.
    **settings
        A job's keys. They replace what its file says.

    Returns
    -------
    Batch

    Examples
    --------
    >>> import adjust
    >>> adjust.calibrate("networks/calibration/baseline.toml", workers=1)
    <Batch: 1 job, 0 failed>
    """
    with phase("reading"):
        paths = find_jobs([jobs] if isinstance(jobs, str | PathLike) else jobs)
        names = names_of(paths)
        store = Store(Path(output), pages) if output is not None else None
        parcels = [gather(path, settings) for path in paths]
        if store:
            store.protect(names, [inputs for _, inputs in parcels])
    plan = Schedule(dict(zip(names, paths, strict=True)), dict(zip(names, parcels, strict=True)), store, settings)
    with running(len(paths), workers, scheduler) as run:
        while plan.waiting:
            for task, outcome in run(plan.next_tasks(pages)):
                with phase(Count("jobs", len(plan.entries) + 1, len(paths))):
                    plan.record(task.name, outcome)
    found = [{"job": str(path), "name": name, **plan.entries[name]} for path, name in zip(paths, names, strict=True)]
    batch = Batch(found, store.others(names) if store else [])
    if store:
        with phase("writing"):
            store.summarise(table_of(batch))
    return batch
