"""The output folder. A job's JSON is written last, so if it is there, the job's other files are complete."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from adjust.batch.job_files import SUMMARY
from adjust.batch.summary import summary_dataset
from adjust.batch.task import Task
from adjust.exceptions import InputError
from adjust.formats.files import replacing
from adjust.formats.stored.certificate import read_document, read_unverified


class Store:
    def __init__(self, folder: Path, pages: bool) -> None:
        self._folder, self._extensions = folder, (".nc", ".html", ".json") if pages else (".nc", ".json")
        if folder.suffix.lower() in (".nc", ".json", ".html", ".csv") and not folder.is_dir():
            raise InputError(
                f"cannot write {folder}: the output is a folder, which gets each certificate in all formats"
            )
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot create the folder {folder}: {error.strerror}") from None

    def _file(self, name: str, extension: str) -> Path:
        return self._folder / f"{name}{extension}"

    def protect(self, names: list[str], inputs: list[list[Path]]) -> None:
        """Refuse to write over a job's input. One job may read what another writes."""
        folder = self._folder.resolve()
        for name, paths in zip(names, inputs, strict=True):
            written = {f"{SUMMARY}.csv", f"{SUMMARY}.nc", *(name + extension for extension in self._extensions)}
            for path in paths:
                if path.name in written and path.resolve().parent == folder:
                    raise InputError(f"cannot write {folder / path.name}: it is an input of this run")

    def _document(self, name: str, *, verified: bool = True) -> dict[str, Any] | None:
        read = read_document if verified else read_unverified
        with suppress(OSError, InputError):
            return read(self._file(name, ".json").read_bytes(), name)
        return None

    def unchanged(self, task: Task) -> dict[str, Any] | None:
        """The stored certificate, if it comes from these same inputs."""
        document = self._document(task.name)
        with suppress(OSError):
            whole = all(self._file(task.name, extension).stat().st_size for extension in self._extensions)
            return document if document and whole and document.get("inputs") == task.inputs else None
        return None

    def written_as(self, path: Path) -> str | None:
        """The name of the job that would write this file."""
        return (
            path.stem if path.suffix in (".nc", ".json") and path.resolve().parent == self._folder.resolve() else None
        )

    def keep(self, name: str, files: dict[str, bytes], document: dict[str, Any]) -> None:
        old = self._document(name, verified=False) or {}
        for key in ("serial", "date"):
            if old.get(key) and old[key] != document[key]:
                raise InputError(
                    f"{self._file(name, '.json')} is another calibration, with the {key} {old[key]}. Rename this job, "
                    "or remove that certificate"
                )
        for extension in (".json", ".html"):
            try:
                self._file(name, extension).unlink(missing_ok=True)
            except OSError as error:
                raise InputError(f"cannot replace {self._file(name, extension)}: {error.strerror}") from None
        for extension in self._extensions:
            with replacing(self._file(name, extension)) as temporary:
                temporary.write_bytes(files[extension])

    def remark(self, name: str) -> str:
        """What to add to the reason of a failed job."""
        stale = self._file(name, ".nc")
        return f"\n{stale} is from an earlier run, and is kept" if os.path.exists(stale) else ""

    def others(self, names: list[str]) -> list[dict[str, Any]]:
        """The folder's certificates of other jobs."""
        stems = {path.stem for path in self._folder.glob("*.json")} - set(names)
        return [{"name": stem, **document} for stem in sorted(stems) if (document := self._document(stem))]

    def summarise(self, table: pd.DataFrame) -> None:
        from xarray.backends import NetCDF4DataStore

        from adjust.formats.stored.datasets import created

        with replacing(self._file(SUMMARY, ".csv")) as temporary:
            table.to_csv(temporary)
        with replacing(self._file(SUMMARY, ".nc")) as temporary, created(temporary) as root:
            summary_dataset(table).dump_to_store(NetCDF4DataStore(root))  # type: ignore[no-untyped-call]
