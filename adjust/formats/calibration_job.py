"""A calibration job's files: gathered where they lie, and read wherever the job runs."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from adjust.calibration.baseline import LINES, PILLARS, Baseline, Pillars, read_baseline, read_pillars
from adjust.calibration.job import Job, JobSettings
from adjust.exceptions import InputError, Log
from adjust.formats.files import checksum, named_in, read_bytes
from adjust.formats.stored.certificate import read_certificate, read_certified_baseline
from adjust.formats.toml_keys import overridden, read_toml
from adjust.keys import parse_keys
from adjust.network.input import observation_table
from adjust.network.model.columns import DISTANCES
from adjust.network.model.observations import Observations
from adjust.tables.encoding import Decoder
from adjust.tables.headers import Layout
from adjust.tables.reader import TABLE_EXTENSIONS, TableReader, extension, split_sheet
from adjust.tables.table import Table

_FILE_KEYS = ("observations", "pillars")
_certified_baseline = lru_cache(maxsize=8)(read_certified_baseline)


@dataclass(frozen=True)
class Parcel:
    """All that a job needs, so that it can run with no disk. A file that could not be read is its error message."""

    name: str
    overrides: Mapping[str, Any]
    files: dict[str, bytes | str] = field(default_factory=dict)

    def content(self, name: str) -> bytes:
        data = self.files[name]
        if isinstance(data, str):
            raise InputError(data)
        return data

    @property
    def checksums(self) -> dict[str, str]:
        return {name: checksum(data) if isinstance(data, bytes) else data for name, data in self.files.items()}


def job_settings(parcel: Parcel, log: Log, decoder: Decoder | None = None) -> JobSettings:
    data, suffix = parcel.content(parcel.name), extension(parcel.name)
    if suffix not in (".toml", *TABLE_EXTENSIONS):
        raise InputError("expected a job (.toml) or a table of distances (.csv, .tsv, .txt, .xlsx)", parcel.name)
    stated, lines = (
        read_toml(data, parcel.name, decoder or Decoder()) if suffix == ".toml" else ({"observations": parcel.name}, {})
    )
    given, locate = overridden(stated, parcel.overrides, parcel.name, lines)
    if isinstance(given.get("baseline"), str | Path):
        given["baseline"] = {"file": str(given["baseline"])}
    return parse_keys(JobSettings, given, log, locate, _FILE_KEYS)


def _names(settings: JobSettings, key: str) -> list[str]:
    value = settings.given.get(key, [])
    return [str(name) for name in (value if isinstance(value, list) else [value])]


def gather(path: Path, overrides: Mapping[str, Any]) -> tuple[Parcel, list[Path]]:
    """The job with its files, and where those lie. A fault is kept for `read_job` to report."""
    parcel, paths = Parcel(path.name, overrides), []

    def add(name: str, place: Path) -> None:
        place = Path(split_sheet(str(place))[0])
        paths.append(place)
        try:
            parcel.files[name] = read_bytes(place)
        except InputError as error:
            parcel.files[name] = str(error)

    add(path.name, path)
    try:
        settings = job_settings(parcel, Log())
    except InputError:
        return parcel, paths
    named: list[tuple[tuple[str, ...], str]] = [((key,), name) for key in _FILE_KEYS for name in _names(settings, key)]
    named += [
        (("instruments", key, "certificate"), entry.certificate)
        for key, entry in settings.instruments.items()
        if entry.certificate
    ]
    named += [(("baseline",), settings.baseline.file)] if settings.baseline.file else []
    for key, name in named:
        if name not in parcel.files:
            # Paths in a job start from its folder, and the caller's own from the working folder.
            from_caller = key[0] in overrides and (len(key) == 1 or settings.locate(key)[0] is None)
            add(name, named_in(Path() if from_caller else path.parent, name))
    return parcel, paths


def read_job(parcel: Parcel) -> Job:
    log = Log()
    decoder = Decoder(parcel.overrides.get("encoding"), log)
    settings = job_settings(parcel, log, decoder)
    decoder.encoding = settings.encoding
    reader = TableReader(settings, settings.columns, log, decoder)
    settings = settings.with_certificates(lambda _, name: read_certificate(parcel.content(name), name), log)

    @contextmanager
    def collecting(key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            settings.absorb(log, (key,), error)

    def table_in(name: str, layout: Layout) -> Table:
        return reader.read(parcel.content(name), name, layout)

    parts, pillars = [], Pillars()
    baseline: Baseline | None = None
    names = _names(settings, "observations")
    if len(set(names)) != len(names) or not names:
        settings.refuse(log, ("observations",), 'expected each table of readings once, as in "readings.csv"')
    for name in names:
        with collecting("observations"):
            parts.append(observation_table.read_observations(table_in(name, DISTANCES), settings, layout=DISTANCES))
    for name in _names(settings, "pillars"):
        with collecting("pillars"):
            more = read_pillars(table_in(name, PILLARS), settings)
            pillars = Pillars(pillars.height | more.height, pillars.offset | more.offset)
    if file := settings.baseline.file:
        with collecting("baseline"):
            if extension(file) in TABLE_EXTENSIONS:
                table = table_in(file, LINES)
                baseline = read_baseline(table, settings, with_errors=settings.chosen_procedure != "simplified")
            elif len(settings.given["baseline"]) > 1:
                raise InputError("a certified baseline states its own errors, so give its file alone")
            elif isinstance(unread := parcel.files[file], str):
                raise InputError(f"{unread}. A baseline's own job writes it, given that folder as -o")
            else:
                baseline = _certified_baseline(parcel.content(file), file)
    notes = [str(text) for text in (*log.warnings, *log.notes, *reader.finish())]
    log.raise_any()
    return Job(settings, Observations.concatenate(parts), pillars, baseline, notes)
