"""The native project: a TOML file that names its tables. A lone table or a file of another format is a project too."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from adjust.exceptions import InputError, Log, listing
from adjust.formats.files import load
from adjust.formats.registry import EXTENSIONS, Format, format_of
from adjust.formats.source import InputFile
from adjust.formats.toml_keys import overridden, read_toml
from adjust.network.build import build_model, checked_content
from adjust.network.input.content import Content
from adjust.network.model.certificate import Certificate
from adjust.network.model.columns import CORRELATIONS, POINTS, observation_layout
from adjust.network.model.settings import Settings, parse_settings
from adjust.network.network import Network, network_of
from adjust.tables.encoding import Decoder
from adjust.tables.headers import Layout
from adjust.tables.reader import TABLE_EXTENSIONS, WORKBOOKS, TableReader, extension, split_sheet
from adjust.tables.table import Table
from adjust.tables.workbook import Workbook

_FILE_KEYS = ("points", "observations", "correlations", "control")


def read_network(path: Path, overrides: Mapping[str, Any], *, unfinished: bool = False) -> Network:
    """An `unfinished` network may lack its sigmas and `atmosphere`. It can be written, but not adjusted."""
    content = Content()
    settings = gather(path, overrides, content)
    content = checked_content(content, settings)
    return network_of(content, build_model(content, settings, unfinished=unfinished))


def gather(path: Path, overrides: Mapping[str, Any], content: Content, *, may_be_empty: bool = False) -> Settings:
    """Read a project's files into `content`, with their faults."""
    log, suffix = content.log, extension(path.name)
    _check_extension(path, suffix)
    # Faults in the flags are reported below, with the rest.
    flags = parse_settings(overrides, Log(), None, _FILE_KEYS)
    decoder = Decoder(flags.encoding, content.log)
    stated: dict[str, Any] = {}
    lines: dict[tuple[str, ...], int] = {}
    if suffix == ".toml":
        stated, lines = read_toml(load(path, path.name, content), path.name, decoder)
        if {"procedure", "baseline"} & set(stated):
            raise InputError("this is a calibration job, for `adjust calibrate`", path.name)
    elif own_format := format_of(path):
        stated = ProjectFiles(flags, content, decoder).foreign(own_format, path, path.name, path.parent)
        # A map projection is the user's word that this file is not flat.
        if {"crs", "reference_height"} & set(overrides):
            stated.pop("curvature", None)
    given, locate = overridden(stated, overrides, path.name, lines)
    settings = parse_settings(given, log, locate, _FILE_KEYS)

    def certificate(instrument: str, file: str) -> Certificate:
        from adjust.formats.stored.certificate import load_certificate

        from_caller = settings.locate(("instruments", instrument, "certificate"))[0] is None
        found = (Path() if from_caller else path.parent) / file
        content.certificates[instrument] = found.resolve()
        return load_certificate(found, file, content)

    settings = settings.with_certificates(certificate, log)
    decoder.encoding = settings.encoding
    files = ProjectFiles(settings, content, decoder, may_be_empty)
    if suffix in TABLE_EXTENSIONS and not format_of(path):
        files.add("observations", path.parent, path.name)
        if suffix in WORKBOOKS and "points" not in given:
            files.add_sheets_of_points(path)
    elif suffix == ".toml" and "observations" not in given and not may_be_empty:
        log.refuse('the project names no observations, as in observations = "observations.csv"', path.name)

    for key in _FILE_KEYS:
        # Paths in a project start from its folder, and the caller's own from the working folder.
        folder = Path() if key in overrides else path.parent
        for name in _file_names(settings, key, log):
            try:
                files.add(key, folder, name)
            except InputError as error:
                settings.absorb(log, (key,), error)
    content.log.warnings += files.reader.finish()
    return settings


def _check_extension(path: Path, suffix: str) -> None:
    if suffix in (".toml", *TABLE_EXTENSIONS, *EXTENSIONS):
        return
    if path.is_dir():
        projects = sorted(path.glob("*.toml"))
        raise InputError(f"{path} is a folder; name a file in it" + (f", such as {projects[0]}" if projects else ""))
    advice = {".nc": "that is a result, for `adjust show`", ".xls": "save it as .xlsx", ".ods": "save it as .xlsx"}
    expected = f"expected one of {listing(['.toml', *TABLE_EXTENSIONS, *EXTENSIONS], 20)}"
    raise InputError(f"cannot adjust {path}: {advice.get(suffix, expected)}")


def _file_names(settings: Settings, key: str, log: Log) -> list[str]:
    value = settings.given.get(key, [])
    several = key in ("points", "observations")
    names = value if isinstance(value, list) and (several or not value) else [value]
    if not all(isinstance(name, str | Path) for name in names):
        settings.refuse(log, (key,), f"expected a file name in quotes{', or a list of them' if several else ''}")
        return []
    return [str(name) for name in names]


class ProjectFiles:
    """Reads the files that a project names into its content."""

    def __init__(
        self, settings: Settings, content: Content, decoder: Decoder | None = None, may_be_empty: bool = False
    ) -> None:
        self._settings, self._content, self._may_be_empty = settings, content, may_be_empty
        self._decoder = decoder or Decoder(settings.encoding, content.log)
        self.reader = TableReader(settings, settings.columns, content.log, self._decoder)
        self._seen: set[tuple[Path, str | None]] = set()

    def _load(self, path: Path, name: str, part: str | None = None) -> bytes:
        """`part` tells the tables of one workbook apart."""
        file = Path(split_sheet(str(path))[0])
        data = load(file, split_sheet(name)[0], self._content)
        if (file.resolve(), part) in self._seen:
            raise InputError(f"{name} is named twice")
        self._seen.add((file.resolve(), part))
        return data

    def table(self, path: Path, name: str, layout: Layout) -> Table:
        part = (split_sheet(name)[1] or layout.subject) if extension(name) in WORKBOOKS else None
        return self.reader.read(self._load(path, name, part), name, layout)

    def foreign(self, form: Format, path: Path, name: str, folder: Path) -> dict[str, Any]:
        source = InputFile(self._load(path, name), name, path, folder, self._settings, self._content, self._decoder)
        first = len(self._content.observations)
        stated: dict[str, Any] = import_module(f"adjust.formats.{form.module}").read(source)
        if form.foreign:
            self._content.foreign.update(*(part.file.categories for part in self._content.observations[first:]))
        return stated

    def add(self, key: str, folder: Path, name: str) -> None:
        path, content = folder / name, self._content
        if key == "control":
            from adjust.formats.stored.netcdf import read_result

            self._load(path, name)
            content.control = read_result(path)
        elif key == "observations" and (form := format_of(path)):
            self.foreign(form, path, name, folder)
            if content.gama:
                content.gama = {}
                content.log.note(f"The project's settings apply to {name}, in place of its own and its flat earth.")
        elif extension(name) not in TABLE_EXTENSIONS:
            known = [*TABLE_EXTENSIONS, *(EXTENSIONS if key == "observations" else ())]
            raise InputError(f"cannot read {name}: expected one of {listing(known, 20)}")
        elif key == "observations":
            table = self.table(path, name, observation_layout(self._settings.kinds))
            if not len(table) and not self._may_be_empty:
                table.refuse("there are no observations below the header")
            content.add_observations(table, self._settings)
        elif key == "points":
            content.add_points(self.table(path, name, POINTS), self._settings)
        else:
            content.correlations = self.table(path, name, CORRELATIONS)

    def add_sheets_of_points(self, path: Path) -> None:
        """A lone workbook may hold its points on another sheet."""
        file = split_sheet(path.name)[0]
        book = Workbook(self._load(path, file, POINTS.subject), file)
        taken = self.reader.sheets_for(book, observation_layout(self._settings.kinds))
        for sheet in self.reader.sheets_for(book, POINTS) if len(book.sheets) > 1 else ():
            if sheet not in taken:
                self._content.log.note(f"The points are read from the sheet {sheet}.")
                self.add("points", path.parent, f"{file}#{sheet}")
