"""The native project: a TOML file that names its tables. A lone table or Gama file is a project too."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from adjust.exceptions import InputError, Problems
from adjust.formats.csv_table import TABLE_EXTENSIONS, read_table
from adjust.formats.files import load
from adjust.formats.source import Source
from adjust.formats.toml_keys import overridden, read_toml
from adjust.network import observation_table, points
from adjust.network.certificate import Certificate
from adjust.network.network import Content, Network
from adjust.network.settings import Settings, parse_settings

_FILE_KEYS = ("points", "observations", "correlations", "control")
# By extension, the module whose `read(source)` adds a file to the content and returns the keys that the file implies.
_FORMATS = {".gkf": "gama", ".xml": "gama", ".dat": "starnet", ".gsi": "gsi"}


def read_network(path: Path, overrides: Mapping[str, Any]) -> Network:
    content = Content()
    return Network._from_content(content, gather(path, overrides, content))


def gather(path: Path, overrides: Mapping[str, Any], content: Content, *, may_be_empty: bool = False) -> Settings:
    """Read a project's files into `content`, with their faults."""
    problems, suffix = content.problems, path.suffix.lower()
    if suffix not in (".toml", *TABLE_EXTENSIONS, *_FORMATS):
        if path.is_dir():
            projects = sorted(path.glob("*.toml"))
            raise InputError(
                f"{path} is a folder; name a file in it" + (f", such as {projects[0]}" if projects else "")
            )
        advice = "that is a result, for `adjust show`" if suffix == ".nc" else "expected .toml, .csv, .gkf or .xml"
        raise InputError(f"cannot adjust {path}: {advice}")
    data = load(path, path.name, content)
    stated: dict[str, Any] = {}
    lines: dict[tuple[str, ...], int] = {}
    if suffix == ".toml":
        stated, lines = read_toml(data, path.name)
        if {"procedure", "baseline"} & set(stated):
            raise InputError("this is a calibration job, for `adjust calibrate`", path.name)
    elif suffix in _FORMATS:
        # Faults in the flags are reported below, with the rest.
        flags = parse_settings(overrides, Problems(), None, _FILE_KEYS)
        stated = _read_foreign(Source(data, path.name, path, path.parent, flags, content))
        # A map projection is the user's word that this file is not flat.
        if {"crs", "reference_height"} & set(overrides):
            stated.pop("curvature", None)
    given, locate = overridden(stated, overrides, path.name, lines)
    settings = parse_settings(given, problems, locate, _FILE_KEYS)

    def certificate(instrument: str, file: str) -> Certificate:
        from adjust.formats.certificate import load_certificate

        from_caller = settings.locate(("instruments", instrument, "certificate"))[0] is None
        return load_certificate((Path() if from_caller else path.parent) / file, file, content)

    settings = settings.with_certificates(certificate, problems)
    if suffix in TABLE_EXTENSIONS:
        _add_observations(data, path.name, settings, content, may_be_empty)
    elif suffix == ".toml" and "observations" not in given and not may_be_empty:
        problems.add('the project names no observations, as in observations = "observations.csv"', path.name)

    for key in _FILE_KEYS:
        # Paths in a project start from its folder, and the caller's own from the working folder.
        folder = Path() if key in overrides else path.parent
        for name in _file_names(settings, key, problems):
            try:
                _add_file(key, folder, name, settings, content, may_be_empty)
            except InputError as error:
                settings.absorb(problems, (key,), error)
    return settings


def _file_names(settings: Settings, key: str, problems: Problems) -> list[str]:
    value = settings.given.get(key, [])
    several = key in ("points", "observations")
    names = value if isinstance(value, list) and (several or not value) else [value]
    if not all(isinstance(name, str | Path) for name in names):
        settings.refuse(problems, (key,), f"expected a file name in quotes{', or a list of them' if several else ''}")
        return []
    return [str(name) for name in names]


def _read_foreign(source: Source) -> dict[str, Any]:
    stated: dict[str, Any] = import_module(f"adjust.formats.{_FORMATS[source.path.suffix.lower()]}").read(source)
    return stated


def _add_file(key: str, folder: Path, name: str, settings: Settings, content: Content, may_be_empty: bool) -> None:
    path = folder / name
    if path.resolve() in content.paths:
        raise InputError(f"{name} is named twice")
    data = load(path, name, content)
    if key == "control":
        from adjust.formats.netcdf import read_result

        content.control = read_result(path)
    elif key == "observations" and path.suffix.lower() in _FORMATS:
        _read_foreign(Source(data, name, path, folder, settings, content))
        if content.gama:
            content.gama = {}
            content.notes.append(f"The project's settings apply to {name}, in place of its parameters and flat earth.")
    elif path.suffix.lower() not in TABLE_EXTENSIONS:
        raise InputError(
            f"cannot read {name}: expected a .csv table" + (", or .gkf or .xml" if key == "observations" else "")
        )
    elif key == "observations":
        _add_observations(data, name, settings, content, may_be_empty)
    elif key == "points":
        content.add_points(read_table(data, name, points.TEXT_COLUMNS, content.problems), settings)
    else:
        content.correlations = read_table(data, name, observation_table.TEXT_COLUMNS, content.problems)


def _add_observations(data: bytes, name: str, settings: Settings, content: Content, may_be_empty: bool) -> None:
    table = read_table(data, name, observation_table.TEXT_COLUMNS, content.problems)
    if not len(table) and not may_be_empty:
        table.refuse("there are no observations below the header")
    content.add_observations(table, settings)
