"""The native project: a TOML file that names its tables. Any other files that are named together are a project too."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from adjust.exceptions import InputError, Log, listing
from adjust.formats.files import load, named_in, read_bytes
from adjust.formats.gama.set_aside import add_rough_positions
from adjust.formats.project.several_files import FileNames, common_keys, length_units, names_of, paths_of
from adjust.formats.project.tables import JobTables
from adjust.formats.registry import EXTENSIONS, Format, format_of
from adjust.formats.source import InputFile
from adjust.formats.toml_keys import overridden, read_toml
from adjust.network.build import build_model, checked_content
from adjust.network.input.content import Content
from adjust.network.model.certificate import Certificate
from adjust.network.model.columns import CORRELATIONS, POINTS, observation_layout
from adjust.network.model.settings import Settings, parse_settings
from adjust.network.network import Network, network_of
from adjust.tables.delimited import SEPARATORS
from adjust.tables.encoding import Decoder
from adjust.tables.headers import Layout
from adjust.tables.reader import TABLE_EXTENSIONS, WORKBOOKS, extension, split_sheet
from adjust.tables.table import Table
from adjust.tables.workbook import Workbook

# In the order of reading: an instrument's file must find the user's points there already.
_FILE_KEYS = ("points", "observations", "correlations", "control")


@dataclass(frozen=True)
class _Input:
    """A file, or a sheet, and the project key that it serves. One that no key names is an `argument`."""

    key: str
    path: Path
    name: str
    folder: Path
    argument: bool = False

    @property
    def format(self) -> Format | None:
        return format_of(self.path) if self.key == "observations" else None

    @property
    def place(self) -> tuple[Path, str | None]:
        file, sheet = split_sheet(str(self.path))
        with suppress(OSError, ValueError):
            return Path(file).resolve(), sheet
        return Path(file), sheet


def read_network(files: FileNames, overrides: Mapping[str, Any], *, unfinished: bool = False) -> Network:
    """An `unfinished` network may lack its sigmas and `atmosphere`. It can be written, but not adjusted."""
    content = Content()
    settings = gather(files, overrides, content)
    content = checked_content(content, settings)
    return network_of(content, build_model(content, settings, unfinished=unfinished))


def gather(files: FileNames, overrides: Mapping[str, Any], content: Content, *, may_be_empty: bool = False) -> Settings:
    """Read a job's files into `content`, with their faults. If one is a project, its keys serve them all."""
    log, paths = content.log, paths_of(files)
    project = _project_among(paths)
    lead, others = project or paths[0], [path for path in paths if path != project]
    # Faults in the flags are reported below, with the rest.
    flags = parse_settings(overrides, Log(), None, _FILE_KEYS)
    decoder = Decoder(flags.encoding, log)
    stated: dict[str, Any] = {}
    lines: dict[tuple[str, ...], int] = {}
    if project:
        stated, lines = read_toml(load(project, project.name, content), project.name, decoder)
        if {"procedure", "baseline"} & set(stated):
            raise InputError("this is a calibration job, for `adjust calibrate`", project.name)
    taken = [name for key in _FILE_KEYS for name in _as_list({**stated, **overrides}.get(key, []))]
    arguments = [
        _Input("observations", path, name, path.parent, argument=True)
        for path, name in zip(others, names_of(others, [*map(str, taken)]), strict=True)
    ]
    implied: dict[str, dict[str, Any]] = {}
    if len(paths) == 1 and (form := format_of(lead)) and (form.foreign or "points" not in overrides):
        stated = ProjectFiles(flags, content, decoder).foreign(form, lead, arguments.pop().name, lead.parent)
    elif not project:
        implied = _implied(arguments, flags, content)
        stated = common_keys(implied, overrides, log)
    # A map projection is the user's word that these files are not flat.
    if not project and {"crs", "reference_height"} & set(overrides):
        stated.pop("curvature", None)
    given, locate = overridden(stated, overrides, lead.name, lines)
    settings = parse_settings(given, log, locate, _FILE_KEYS)

    def certificate(instrument: str, file: str) -> Certificate:
        from adjust.formats.stored.certificate import load_certificate

        from_caller = settings.locate(("instruments", instrument, "certificate"))[0] is None
        found = named_in(Path() if from_caller else lead.parent, file)
        content.certificates[instrument] = found.resolve()
        return load_certificate(found, file, content)

    settings = settings.with_certificates(certificate, log)
    decoder.encoding = settings.encoding
    inputs = []
    for key in _FILE_KEYS:
        # Paths in a project start from its folder, and the caller's own from the working folder.
        folder = Path() if key in overrides else lead.parent
        inputs += [_Input(key, named_in(folder, name), name, folder) for name in _file_names(settings, key, log)]
    if project and not others and "observations" not in given and not may_be_empty:
        log.refuse('the project names no observations, as in observations = "observations.csv"', project.name)
    # The unit of angles in one raw file says nothing of those in a table.
    of_tables = replace(settings, units=replace(flags.units, length=settings.units.length)) if implied else settings
    reader = ProjectFiles(of_tables, content, decoder, may_be_empty)
    inputs = reader.in_order([*inputs, *arguments], several=len(paths) > 1)
    if not flags.units.length:
        _tell_length_unit(length_units(implied), inputs, log)
    if arguments and not log.found and not may_be_empty and all(one.key != "observations" for one in inputs):
        log.refuse(f"there are no observations in {listing(one.name for one in arguments)}")
    reader.add_all(inputs, flags if implied else None)
    add_rough_positions(content, settings)
    return settings


def _project_among(paths: Sequence[Path]) -> Path | None:
    for path in paths:
        _check_extension(path, extension(path.name))
    projects = [path for path in paths if extension(path.name) == ".toml"]
    if len(projects) > 1:
        raise InputError(f"a job has one project, but these are all projects: {listing(projects)}")
    return projects[0] if projects else None


def _implied(arguments: Sequence[_Input], flags: Settings, content: Content) -> dict[str, dict[str, Any]]:
    """By file, the keys that it implies. A trial reading finds them, as the points need them and are read first."""
    found = {}
    # A file that knows of the others implies no key that serves only itself, such as its scale.
    flags = replace(flags, given={**flags.given, "observations": [one.name for one in arguments]})
    for one in arguments:
        if form := one.format:
            # The reading that counts reports the faults.
            with suppress(InputError):
                trial = ProjectFiles(flags, Content(planned=content.planned))
                found[one.name] = trial.foreign(form, one.path, one.name, one.folder)
    return found


def _tell_length_unit(units: Mapping[str, str], inputs: Sequence[_Input], log: Log) -> None:
    """Tables beside raw files are taken to be in those files' unit of length."""
    tables = listing(one.name for one in inputs if one.key in ("points", "observations") and not one.format)
    if tables and len(set(units.values())) > 1:
        stated = listing(f"{name} is in {unit}" for name, unit in units.items())
        log.refuse(f"the unit of length in {tables} is not clear, since {stated}. Pass --length-unit")
    elif tables and (unit := next(iter(units.values()), "m")) != "m":
        log.warn(f"Bare lengths in {tables} are taken as {unit}, like those of {listing(units)} (--length-unit).")


def _check_extension(path: Path, suffix: str) -> None:
    if suffix in (".toml", *TABLE_EXTENSIONS, *EXTENSIONS):
        return
    if path.is_dir():
        projects = sorted(path.glob("*.toml"))
        raise InputError(f"{path} is a folder; name a file in it" + (f", such as {projects[0]}" if projects else ""))
    advice = {".nc": "that is a result, for `adjust show`", ".xls": "save it as .xlsx", ".ods": "save it as .xlsx"}
    expected = f"expected one of {listing(dict.fromkeys(['.toml', *TABLE_EXTENSIONS, *EXTENSIONS]), 40)}"
    raise InputError(f"cannot adjust {path}: {advice.get(suffix, expected)}")


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _file_names(settings: Settings, key: str, log: Log) -> list[str]:
    value = settings.given.get(key, [])
    several = key != "control"
    names = _as_list(value) if several or not value else [value]
    if not all(isinstance(name, str | Path) for name in names):
        settings.refuse(log, (key,), f"expected a file name in quotes{', or a list of them' if several else ''}")
        return []
    return [str(name) for name in names]


class ProjectFiles:
    """Reads the files of a job into its content."""

    def __init__(
        self, settings: Settings, content: Content, decoder: Decoder | None = None, may_be_empty: bool = False
    ) -> None:
        self._settings, self._content, self._may_be_empty = settings, content, may_be_empty
        self._decoder = decoder or Decoder(settings.encoding, content.log)
        self.reader = JobTables(settings, content.log, self._decoder)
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

    def foreign(
        self, form: Format, path: Path, name: str, folder: Path, settings: Settings | None = None
    ) -> dict[str, Any]:
        data = self._load(path, name)
        source = InputFile(data, name, path, folder, settings or self._settings, self._content, self._decoder)
        first = len(self._content.observations)
        stated: dict[str, Any] = import_module(f"adjust.formats.{form.module}").read(source)
        if form.foreign:
            self._content.foreign.update(*(part.file.categories for part in self._content.observations[first:]))
        return stated

    def in_order(self, inputs: Sequence[_Input], *, several: bool) -> list[_Input]:
        """In the order of reading, with workbooks as their sheets. Among `several` arguments, headers tell the sort."""
        found: list[_Input] = []
        for one in inputs:
            parts = [one]
            # A file that cannot be read is reported when its turn comes.
            with suppress(InputError):
                if one.key != "control" and extension(one.name) in TABLE_EXTENSIONS and not one.format:
                    parts = self._parts(one, inputs, any_sort=several and one.argument)
            found += parts

        def turn(one: _Input) -> tuple[int, bool]:
            # Another program's file may hold the control, so it too comes before an instrument's.
            return _FILE_KEYS.index(one.key), one.argument and not (one.format and one.format.foreign)

        return sorted(found, key=turn)

    def _parts(self, one: _Input, inputs: Sequence[_Input], *, any_sort: bool) -> list[_Input]:
        file, sheet = split_sheet(one.name)
        if extension(file) not in WORKBOOKS:
            if not any_sort:
                return [one]
            text = Decoder(self._settings.encoding, Log()).text(read_bytes(one.path), one.name)
            # Only a table of points can do without a header.
            bare = self._settings.point_order or not self.reader.has_header(text, one.name)
            return [
                replace(one, key=self.reader.sort_of(text, one.name, SEPARATORS) or ("points" if bare else one.key))
            ]
        path = Path(split_sheet(str(one.path))[0])
        book = Workbook(read_bytes(path), file)
        sorts = {title: self.reader.sort_of(book.text(title, 200), f"{file}#{title}", "\t") for title in book.sheets}
        # The other sorts of sheet come with the observations, unless their key names other files.
        keys = {one.key, *(key for key in _FILE_KEYS if one.key == "observations" and key not in self._settings.given)}
        named = {other.place for other in inputs}
        parts = [
            replace(one, key=key, path=Path(f"{path}#{title}"), name=f"{file}#{title}")
            for title, key in sorts.items()
            if key and (any_sort or key in keys) and (one.place[0], title) not in named
        ]
        if any_sort and (sheet or len(sorts) == 1):
            return [replace(one, key=sorts.get(sheet or book.sheets[0]) or one.key)]
        if sheet:
            parts = [one, *(part for part in parts if one.argument and part.key != one.key)]
        elif len(sorts) == 1 or not any(any_sort or part.key == one.key for part in parts):
            return [one]
        for key in _FILE_KEYS:
            titles = [str(split_sheet(part.name)[1]) for part in parts if part.key == key]
            if titles and len(parts) > 1:
                sheets = "sheets" if len(titles) > 1 else "sheet"
                self._content.log.note(f"The {key} are read from the {sheets} {listing(titles, 40)} of {file}.")
        return parts

    def add_all(self, inputs: Sequence[_Input], flags: Settings | None) -> None:
        """`flags` are given where the settings have more than the user's own: what the files imply."""
        settings, content = self._settings, self._content
        # A reader may ask what else the job has.
        files = {"observations": [one.name for one in inputs if one.key == "observations"]}
        for one in inputs:
            try:
                if form := one.format:
                    own = replace(flags if form.foreign else settings, units=flags.units) if flags else settings
                    # A file's own scale and refraction are applied as their difference from the job's.
                    own = replace(own, scale_factor=settings.scale_factor, refraction=settings.refraction)
                    self.foreign(form, one.path, one.name, one.folder, replace(own, given={**own.given, **files}))
                    if content.gama and not flags:
                        content.log.note(
                            f"The project's settings apply to {one.name}, in place of its own and its flat earth."
                        )
                    content.gama = {}
                else:
                    self._add(one.key, one.path, one.name)
            except InputError as error:
                if one.argument:
                    content.log.absorb(error)
                else:
                    settings.absorb(content.log, (one.key,), error)
        content.log.warnings += self.reader.finish()

    def _add(self, key: str, path: Path, name: str) -> None:
        content = self._content
        if key == "control":
            from adjust.formats.stored.netcdf import read_result

            self._load(path, name)
            content.control = read_result(path)
            return
        if extension(name) not in TABLE_EXTENSIONS:
            known = dict.fromkeys([*TABLE_EXTENSIONS, *(EXTENSIONS if key == "observations" else ())])
            raise InputError(f"cannot read {name}: expected one of {listing(known, 40)}")
        settings = replace(self._settings, columns=self.reader.columns_of(name))
        layout = {"points": POINTS, "correlations": CORRELATIONS}.get(key) or observation_layout(settings.kinds)
        table = self.table(path, name, layout)
        if key == "observations":
            if not len(table) and not self._may_be_empty:
                table.refuse("there are no observations below the header")
            content.add_observations(table, settings)
        elif key == "points":
            content.add_points(table, settings)
        else:
            content.correlations.append((table, settings))
        self.reader.review(table, name, layout)
