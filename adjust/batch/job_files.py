"""Job files from names, folders and globs, and a distinct name for each."""

import glob
import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from adjust.exceptions import InputError

SUMMARY = "summary"


def find_jobs(wanted: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """A folder stands for every .toml below it or, if there is none, for the tables in it."""
    found: dict[Path, Path] = {}
    for entry in (os.fspath(item) for item in wanted):
        # A plain name that does not exist is a job that fails, like any other that cannot be read.
        literal = Path(entry).exists() or not any(mark in entry for mark in "*?[")
        matches = []
        for path in map(Path, [entry] if literal else sorted(glob.glob(entry, recursive=True))):
            matches += (sorted(path.rglob("*.toml")) or _tables_in(path)) if path.is_dir() else [path]
        if not matches:
            raise InputError(
                f"no job is found in {entry}; expected .toml files, or tables of distances in .csv, .tsv or .xlsx"
            )
        for path in matches:
            found.setdefault(path.resolve(), path)
    if not found:
        raise InputError("no job is given")
    return list(found.values())


def _tables_in(folder: Path) -> list[Path]:
    """A .txt is likelier a note than a table, and ~$ begins the lock of an open workbook."""
    tables = (path for path in folder.iterdir() if path.suffix.lower() in (".csv", ".tsv", ".xlsx"))
    return sorted(path for path in tables if path.name != f"{SUMMARY}.csv" and not path.name.startswith(("~$", ".")))


def names_of(paths: list[Path]) -> list[str]:
    """Each file's stem, with as many of its folders in front as tell it from the others."""
    parts = [[*path.absolute().parent.parts[1:], path.stem] for path in paths]
    names = [path.stem for path in paths]
    for depth in range(2, max(map(len, parts)) + 1):
        # Some file systems ignore case.
        counts = Counter(name.lower() for name in [*names, SUMMARY])
        names = [
            name if counts[name.lower()] == 1 else "-".join(own[-depth:])
            for name, own in zip(names, parts, strict=True)
        ]
    counts = Counter(name.lower() for name in [*names, SUMMARY])
    if alike := [str(path) for path, name in zip(paths, names, strict=True) if counts[name.lower()] > 1]:
        raise InputError(f"the certificates of {' and '.join(alike[:2])} would have one name; rename one job")
    return names
