"""Which jobs of a batch can run next, and what became of each. A job may read the certificate of another."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adjust.batch.store import Store
from adjust.batch.task import Outcome, Task, failure, success
from adjust.exceptions import AdjustError, InputError, listing
from adjust.formats.calibration_job import Parcel, gather


class Schedule:
    def __init__(
        self,
        paths: dict[str, Path],
        parcels: dict[str, tuple[Parcel, list[Path]]],
        store: Store | None,
        settings: Mapping[str, Any],
    ) -> None:
        self._paths, self._parcels, self._store, self._settings = paths, parcels, store, settings
        self.entries: dict[str, dict[str, Any]] = {}
        # By job, the jobs whose certificates it reads.
        self.waiting: dict[str, set[str]] = {}
        shadowed = {path.stem for path in paths.values()} - set(paths)
        for name, (_, inputs) in parcels.items():
            read = {stem for path in inputs if store and (stem := store.written_as(path))}
            if unclear := read & shadowed:
                cause = (
                    "several jobs have that name, so theirs are stored under longer names and this one is not renewed"
                )
                self.record(name, InputError(f"it reads the certificate '{listing(unclear)}', but {cause}"))
            else:
                self.waiting[name] = read & set(paths)

    def next_tasks(self, pages: bool) -> list[Task]:
        """The jobs whose inputs are now final. Those that need not or cannot run are settled here."""
        ready = [name for name, needs in self.waiting.items() if needs <= self.entries.keys()]
        store, tasks = self._store, []
        for name in ready or list(self.waiting):
            needs = self.waiting.pop(name)
            if not ready:
                self.record(
                    name, InputError(f"it waits for {listing(needs)}, and jobs wait for each other in a circle")
                )
            elif failed := [other for other in sorted(needs) if self.entries[other]["status"] != "ok"]:
                self.record(name, InputError(f"it needs the certificate of the job {listing(failed)}, which failed"))
            else:
                parcel = gather(self._paths[name], self._settings)[0] if needs else self._parcels[name][0]
                task = Task(name, parcel, files=store is not None, page=store is not None and pages)
                if store and (kept := store.unchanged(task)):
                    self.entries[name] = success(kept, rerun=False)
                else:
                    tasks.append(task)
        return tasks

    def record(self, name: str, outcome: Outcome) -> None:
        if isinstance(outcome, AdjustError):
            self.entries[name] = failure(outcome, self._store.remark(name) if self._store else "")
            return
        document = json.loads(outcome[".json"])
        try:
            if self._store:
                self._store.keep(name, outcome, document)
            self.entries[name] = success(document, rerun=True)
        except InputError as error:
            self.record(name, error)
