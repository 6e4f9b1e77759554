"""Files that are named together with no project: what each is called, and the keys that they imply between them."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from adjust.exceptions import InputError, Log, listing

FileNames = str | PathLike[str] | Sequence[str | PathLike[str]]
# These shape the report, and no result.
_OF_THE_REPORT = ("title", "units")


def paths_of(files: FileNames) -> list[Path]:
    names = [files] if isinstance(files, str | PathLike) else files
    if not isinstance(names, Sequence) or not names or not all(isinstance(name, str | PathLike) for name in names):
        raise InputError("expected a file name, or a list of them")
    return [Path(name) for name in names]


def names_of(paths: Sequence[Path], taken: Collection[str]) -> list[str]:
    """Each file's own name, with as many of its folders as tell it from the others and from those `taken`."""
    parts = [path.absolute().parts for path in paths]
    endings = Counter(own[-depth:] for own in set(parts) for depth in range(1, len(own) + 1))
    names = []
    for own in parts:
        shortest = (Path(*own[-depth:]) for depth in range(1, len(own) + 1) if endings[own[-depth:]] == 1)
        names.append(next((one for one in shortest if one.as_posix() not in taken), Path(*own)).as_posix())
    return names


def common_keys(implied: Mapping[str, Mapping[str, Any]], overrides: Mapping[str, Any], log: Log) -> dict[str, Any]:
    """The job's keys, from those of each file. A key holds if all files state it alike, or a STAR*NET project does."""
    keys: dict[str, Any] = {}
    projects = [name for name in implied if name.lower().endswith((".snproj", ".prj"))]
    deciding = [implied[name] for name in projects or implied]
    dropped: dict[str, list[str]] = {}
    for name, own in implied.items():
        for key, value in own.items():
            if key in _OF_THE_REPORT:
                continue
            if all(other.get(key) == value for other in deciding):
                keys[key] = value
            elif key != "axes" and (key not in overrides or isinstance(value, Mapping)):
                dropped.setdefault(name, []).append(key if isinstance(value, Mapping) else f"{key} = {value}".lower())
    for name, lost in dropped.items():
        log.doubt(
            f"The other files do not share these settings of {name}, so they are not used: {listing(lost, 24)}. "
            "State them as flags, or in a project.",
            subject=f"settings of {name}",
        )
    units: dict[str, Any] = {}
    for own in implied.values():
        if "angle" not in units:
            units = {key: value for key, value in own.get("units", {}).items() if key != "length"}
    if len(lengths := set(length_units(implied).values())) == 1:
        units["length"] = lengths.pop()
    return keys | {"title": listing(implied, 4), "units": units} if implied else {}


def length_units(implied: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """By file, for those that state one."""
    return {name: own["units"]["length"] for name, own in implied.items() if own.get("units", {}).get("length")}
