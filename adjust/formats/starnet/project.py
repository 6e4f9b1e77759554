"""A STAR*NET project (`.snproj`, `.prj`): its options, its instrument library and the data files that it lists."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any

from adjust.exceptions import InputError, Log, listing
from adjust.formats.source import InputFile
from adjust.formats.starnet.includes import in_any_case, included
from adjust.formats.starnet.job import StarnetJob
from adjust.formats.starnet.project_file import ProjectFile
from adjust.formats.starnet.project_keys import ProjectKeys
from adjust.formats.starnet.reader import DataReader
from adjust.formats.toml_keys import overridden
from adjust.network.model.settings import DEFAULT_INSTRUMENT, parse_settings


def read(source: InputFile) -> dict[str, Any]:
    """Add the points and observations of its data files. Returns its options as the keys of a project."""
    content, flags = source.content, source.settings.given
    if content.paths[0].suffix.lower() == ".toml":
        raise InputError(
            "a STAR*NET project has options of its own; run it without a .toml, or list its data files", source.name
        )
    file = ProjectFile(source)
    options = ProjectKeys(file, flags, content.log)
    file.log.raise_any()
    # Faults in the flags are reported by the caller.
    settings = parse_settings(overridden(options.keys, flags, source.name, {})[0], Log())
    source = replace(source, settings=settings)
    reader = DataReader(StarnetJob(source, options.project))
    for data in _data_files(source, file, reader.log):
        reader.read_file(data)
    files = flags.get("observations")
    is_last = files[-1] == source.name if files and isinstance(files, list) else not (files or flags.get("points"))
    observations = reader.add_to(content, source.name, is_last=is_last and not flags.get("control"))

    # An instrument of the library that measured nothing is no oversight.
    column = observations.instrument
    used = [*column.unique().dropna(), *flags.get("instruments", ())]
    if (column.codes < 0).any() or "observations" in flags:
        used.append(DEFAULT_INSTRUMENT)
    instruments = {name: keys for name, keys in options.keys["instruments"].items() if name in used}
    options.tell_unread(used, vectors=bool(reader.job.used["vectors"]))
    if idle := [name for name, _, in_use in file.files if not in_use]:
        content.log.note(f"These files are listed in {source.name}, but are not in use: {listing(idle)}.")
    return options.keys | {"instruments": instruments}


def _data_files(source: InputFile, file: ProjectFile, log: Log) -> Iterator[InputFile]:
    in_use = [(written, line) for written, line, used in file.files if used]
    if not in_use:
        log.refuse("no data file is in use", source.name, file.section("datafilelist").line)
    for count, (written, line) in enumerate(in_use):
        try:
            data = included([source], _beside_project(source, written), count)
            if source.content.paths.count(source.content.paths[-1]) > 1:
                raise ValueError(f"{data.name} is read twice, which would count its observations twice")
        except ValueError as error:
            log.refuse(str(error), source.name, line)
        else:
            yield data


def _beside_project(source: InputFile, written: str) -> str:
    """A whole path is that of the machine which wrote it. The longest end of it in the project's folder is taken."""
    path = PureWindowsPath(written)
    for start in range(1, len(path.parts)) if path.anchor and ".." not in path.parts else ():
        end = "/".join(path.parts[start:])
        try:
            if in_any_case(source.path.parent, end).is_file():
                source.content.log.note(f"{written} is read from {end}, in the folder of {source.name}.")
                return end
        except OSError:
            continue
    return written
