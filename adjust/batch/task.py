"""Run one calibration job on a worker, and return its certificate files."""

import hashlib
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from adjust._version import __version__
from adjust.calibration.procedures import calibrate_job
from adjust.calibration.statement import ABSENT
from adjust.core.threads import one_thread
from adjust.exceptions import AdjustError, InputError, SolveError
from adjust.export.json import encode
from adjust.formats.calibration_job import Parcel, read_job
from adjust.formats.stored.certificate import CONTENT, FORMAT, as_outcome, write_certificate
from adjust.formats.stored.checksums import CHECKSUM, document_checksum
from adjust.keys import plain

# The files by extension, or else why there are none.
Outcome: TypeAlias = dict[str, bytes] | AdjustError


@dataclass(frozen=True)
class Task:
    name: str
    parcel: Parcel
    files: bool
    page: bool
    version: str = __version__

    @cached_property
    def inputs(self) -> str:
        """Changes whenever the certificate could."""
        facts = self.version, self.parcel.checksums, plain(self.parcel.overrides)
        return hashlib.sha256(repr(facts).encode()).hexdigest()


def success(document: dict[str, Any], *, rerun: bool) -> dict[str, Any]:
    """The checksum is left out, as it holds for the certificate alone."""
    certificate = {key: value for key, value in document.items() if key != CHECKSUM}
    return {"status": "ok", "fault": None, "reason": None, "rerun": rerun, **certificate}


def failure(error: AdjustError, remark: str) -> dict[str, Any]:
    fault = "input" if isinstance(error, InputError) else "no solution" if isinstance(error, SolveError) else "system"
    return {"status": "failed", "fault": fault, "reason": f"{error}{remark}", "rerun": True, **ABSENT}


def perform(task: Task) -> Outcome:
    if task.version != __version__:
        return AdjustError(f"the worker has adjust {__version__}, and not {task.version}")
    try:
        with one_thread():
            return _certify(task)
    except AdjustError as error:
        return (InputError if isinstance(error, InputError) else SolveError)(str(error))
    # Not even a fault of ours may stop the other jobs.
    except Exception as error:
        return AdjustError(f"an unexpected error stopped this job: {error!r}")


def _certify(task: Task) -> dict[str, bytes]:
    job = read_job(task.parcel)
    document = {"content": CONTENT, "format": FORMAT, "version": task.version, **calibrate_job(job)}
    document |= {"settings": plain(job.settings.given), "checksums": task.parcel.checksums, "inputs": task.inputs}
    document[CHECKSUM] = document_checksum(document)
    files = {".json": encode(document)}
    if task.files:
        with tempfile.TemporaryDirectory() as folder:
            write_certificate(document, path := Path(folder) / "certificate.nc")
            files[".nc"] = path.read_bytes()
    if task.page:
        from adjust.report.page import page

        files[".html"] = page(as_outcome(document)).encode()
    return files
