"""The user's edits of what was read, so that a raw file stays as it is: `aliases`, `leave_out`, `release` and `fix`.

They are made once, in the points and the observations. A model's settings lack their keys, so that a copy or a
converted project has the edited tables and nothing to apply again.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from adjust.arrays import Integers, Mask, any_column
from adjust.exceptions import Log, counted, listing
from adjust.keys import keys_of, text
from adjust.network.input.content import Content
from adjust.network.model.columns import kind_named
from adjust.network.model.kinds import AXES
from adjust.network.model.observations import NOT_USED, Observations
from adjust.network.model.points import Points, letters
from adjust.network.model.settings import EDIT_KEYS, Settings
from adjust.tables.labels import labels

_ENDS = ("station", "target", "back")
_COMPONENTS = re.compile(r"(.+):([enh]{1,3})", re.IGNORECASE)
_READING = re.compile(r"(.+):(\d{1,12})(?::([^\d:][^:]*))?")
_EXAMPLES = {"fix": '["K1", "K2:h"]', "release": '["K3"]', "leave_out": '["day1.rw5:57", "day1.rw5:58:zenith"]'}


def edited(content: Content, settings: Settings) -> Content:
    """The content with the edits made. One that matches nothing is a fault."""
    # What could not be read would only make sound edits seem to match nothing.
    if content.log.found or not any(key in settings.given for key in EDIT_KEYS):
        return content
    editor = _Editor(content, settings)
    editor.rename()
    editor.leave_out()
    editor.hold()
    descriptions = {editor.aliases.get(name, name): words for name, words in content.descriptions.items()}
    descriptions |= {name: words for name, words in content.descriptions.items() if name not in editor.aliases}
    return replace(content, points=[editor.points], observations=[editor.observations], descriptions=descriptions)


def without_edits(settings: Settings) -> Settings:
    return replace(settings, given={key: value for key, value in settings.given.items() if key not in EDIT_KEYS})


def named_by_fix(settings: Settings) -> set[str]:
    """Every id under which a file may have a point that `fix` names."""
    entries, aliases = _entries("fix", settings, Log()), _aliases(settings, Log())
    names = {*entries, *(match[1] for entry in entries if (match := _COMPONENTS.fullmatch(entry)))}
    names = {aliases.get(name, name) for name in names}
    return names | {alias for alias, name in aliases.items() if name in names}


def files_called(name: str, files: Iterable[str]) -> list[str]:
    """The file of that name, or else those whose paths end in it. Either slash divides folders."""
    paths = {file: "/" + file.replace("\\", "/") for file in files}
    wanted = "/" + name.replace("\\", "/")
    same = [file for file, path in paths.items() if path == wanted]
    return same or [file for file, path in paths.items() if path.endswith(wanted)]


def nearest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about a name that is not there."""
    names = list(choices)
    by_case = {name.casefold(): name for name in names[:20_000]}
    if near := get_close_matches(word.casefold(), by_case, 3, 0.5):
        return "did you mean " + " or ".join(f"'{by_case[name]}'" for name in near) + "?"
    return f"the job has {listing(names) or 'none'}"


def _entries(key: str, settings: Settings, log: Log) -> list[str]:
    value = settings.given.get(key)
    try:
        entries = value if isinstance(value, list | tuple) else [] if value is None else [value]
        return list(dict.fromkeys(text(entry).strip() for entry in entries))
    except ValueError:
        settings.refuse(log, (key,), f"expected a list such as {_EXAMPLES[key]}, found {value!r}")
        return []


def _aliases(settings: Settings, log: Log) -> dict[str, str]:
    """By alias, the name that stays. An alias of an alias leads on to that."""
    table, stated, aliases = settings.given.get("aliases") or {}, {}, {}
    if not isinstance(table, Mapping):
        settings.refuse(log, ("aliases",), f'expected a table of entries such as "1093" = "104", found {table!r}')
        return {}
    for alias, name in table.items():
        try:
            stated[str(alias).strip()] = text(name).strip()
        except ValueError:
            cause = 'expected one name for another, both in quotes, as in "1093" = "104"'
            if alias in (*EDIT_KEYS, *keys_of(Settings)):
                cause = "this key belongs at the top of the file, above the first [table]"
            settings.refuse(log, ("aliases", str(alias)), cause)
    for alias in stated:
        chain = [alias]
        while chain[-1] in stated and chain.count(chain[-1]) == 1:
            chain.append(stated[chain[-1]])
        if chain[-1] in stated:
            settings.refuse(log, ("aliases", alias), f"the names go in a circle: {' = '.join(chain)}")
        elif not chain[-1]:
            settings.refuse(log, ("aliases", alias), "the name is empty")
        else:
            aliases[alias] = chain[-1]
    return aliases


class _Editor:
    def __init__(self, content: Content, settings: Settings) -> None:
        self.content, self.settings, self.log = content, settings, content.log
        self.points = Points.concatenate(content.points)
        self.observations = Observations.concatenate(content.observations)
        self.aliases = _aliases(settings, self.log)

    def ids(self) -> pd.Index:
        named = (getattr(self.observations, end).categories for end in _ENDS)
        return pd.Index(np.concatenate([self.points.id, *named]), dtype=object).unique()

    def rename(self) -> None:
        if not self.aliases:
            return
        ids, steps = self.ids(), {str(name) for name in self.settings.given["aliases"].values()}
        for alias, name in self.aliases.items():
            if alias not in ids and alias not in steps:
                self.settings.refuse(
                    self.log, ("aliases", alias), f"there is no point '{alias}'; {nearest(alias, ids)}"
                )
            elif name not in ids and self.content.control is None and list(self.aliases.values()).count(name) == 1:
                # A slip in this name would leave a loop open.
                self.log.warn(f"No file has a point '{name}', so the alias only renames '{alias}', and joins nothing.")
        self._rename_points()
        self._rename_ends()
        pairs = (f"{alias} is {name}" for alias, name in self.aliases.items())
        self.log.note(f"Other names of one point (aliases): {listing(pairs, 24)}.")

    def _rename_points(self) -> None:
        """Where two names bring coordinates, the user's beat an instrument's, and held ones beat rough ones.

        The name that stays wins a draw. Two that the user holds both remain, and so they must agree.
        """
        points = self.points
        old = pd.Series(points.id, dtype=object)
        new = old.map(self.aliases).fillna(old).to_numpy(object)
        joined = pd.Series(new, dtype=object).isin(self.aliases.values()).to_numpy()
        own = ~pd.Series(points.file, dtype=object).isin(self.content.recorded).to_numpy()[:, None]
        held = points.fixed | ~np.isnan(points.sigma)
        order = np.zeros(len(points))
        order[joined] = old[joined].map({alias: n for n, alias in enumerate(self.aliases, 1)}).fillna(0)
        rank = 4.0 * own + 2.0 * held + np.where(own & held, 1.0, 1 / (2 + order[:, None]))
        rank[np.isnan(points.given)] = 0
        beaten = joined[:, None] & (rank > 0) & (rank < pd.DataFrame(rank).groupby(new).transform("max").to_numpy())
        self.points = replace(
            points,
            id=new,
            given=np.where(beaten, np.nan, points.given),
            sigma=np.where(beaten, np.nan, points.sigma),
            fixed=points.fixed & ~beaten,
            datum=points.datum & ~beaten,
        )

    def _rename_ends(self) -> None:
        old, renamed = self.observations, {}
        for end in _ENDS:
            column = getattr(old, end)
            renamed[end] = labels(column.codes, (self.aliases.get(name, name) for name in column.categories))
        new = replace(old, **renamed)
        # Set-ups that only the station's name told apart stay apart, each with its own circle zero.
        before, after = old.setups(), new.setups()
        if len(rows := np.flatnonzero(np.isin(after, after[before != _first_of(after, before)]))):
            _, first, number = np.unique(before[rows], return_index=True, return_inverse=True)
            codes = new.setup.codes.astype(int)
            codes[rows] = len(new.setup.categories) + number
            names = ["{}:{}".format(*old.place(row)) for row in rows[first]]
            new = replace(new, setup=labels(codes, [*new.setup.categories, *names]))
        self.observations = new

    def leave_out(self) -> None:
        entries = _entries("leave_out", self.settings, self.log)
        chosen = np.zeros(len(self.observations), dtype=bool)
        for entry in entries:
            try:
                chosen[self._readings(entry)] = True
            except ValueError as error:
                self.settings.refuse(self.log, ("leave_out",), f"'{entry}': {error}")
        if not len(rows := np.flatnonzero(chosen)):
            return
        observations = self.observations.left_out(rows, NOT_USED)
        named = listing(map(observations.describe, rows.tolist()), 12)
        self.log.note(f"Left out as asked (leave_out): {counted(len(rows), 'reading')}: {named}.")
        # An impossible reading, such as a sight from a point to itself, is refused even if unused. So it goes.
        faults = Log()
        observations.take(rows).check(faults)
        for fault in faults.found:
            chosen[(observations.file == fault.file) & (observations.line == fault.line)] = False
        impossible = rows[~chosen[rows]]
        if len(impossible):
            observations = observations.take(np.delete(np.arange(len(chosen)), impossible))
        self.observations = observations

    def _readings(self, entry: str) -> Integers:
        observations = self.observations
        if not (match := _READING.fullmatch(entry)):
            raise ValueError(f"expected FILE:LINE or FILE:LINE:KIND, as in {_EXAMPLES['leave_out']}")
        files = files_called(match[1], observations.file.categories)
        if not files:
            raise ValueError(f"no readings come from that file; {nearest(match[1], observations.file.categories)}")
        if len(files) > 1:
            raise ValueError(f"several files have that name; write one of {listing(files)}")
        rows = np.flatnonzero(observations.file == files[0])
        gaps = np.abs(observations.line[rows].astype(np.int64) - int(match[2]))
        if not np.any(gaps == 0):
            first = np.unique(observations.line[rows], return_index=True)[1]
            near = np.sort(rows[first[np.argsort(gaps[first], kind="stable")[:3]]])
            raise ValueError(f"that line has no reading; the nearest are {listing(map(observations.describe, near))}")
        rows = rows[gaps == 0]
        if match[3] is None:
            return np.asarray(rows)
        kinds = observations.kinds
        wanted = kinds.named(match[3], kind_named(match[3], kinds))[observations.kind[rows]]
        if not wanted.any():
            present = dict.fromkeys(kind.name for kind in kinds.among(observations.kind[rows]))
            raise ValueError(f"that line has no {match[3]}; it has {listing(present)}")
        return np.asarray(rows[wanted])

    def hold(self) -> None:
        points = self.points
        weighted = ~np.isnan(points.sigma)
        release = self._components("release", points.fixed | weighted | points.datum)
        fix = self._components("fix", ~np.isnan(points.given))
        if (both := any_column(fix & release)).any():
            cause = f"{listing(pd.unique(points.id[both]))} cannot be both fixed and released"
            self.settings.refuse(self.log, ("release",), cause)
        self.points = replace(
            points,
            fixed=points.fixed & ~release | fix,
            datum=points.datum & ~release & ~fix,
            sigma=np.where(release | fix, np.nan, points.sigma),
        )
        for what, marks in (("Released as asked (release)", release), ("Fixed as asked (fix)", fix)):
            rows = np.flatnonzero(any_column(marks & ~np.isnan(points.given)))
            places = (
                "{} in {} ({}:{})".format(points.id[row], axes, *points.place(int(row)))
                for row, axes in zip(rows, letters((marks & ~np.isnan(points.given))[rows]), strict=True)
            )
            if len(rows):
                self.log.note(f"{what}: {listing(places, 24)}.")

    def _components(self, key: str, possible: Mask) -> Mask:
        """What the entries of `fix` or `release` name, in every row of each point. No letters mean all that can be."""
        entries = _entries(key, self.settings, self.log)
        if not entries:
            return np.zeros_like(possible)
        ids = self.ids()
        number = ids.get_indexer(self.points.id)
        available, chosen = np.zeros((2, len(ids), 3), dtype=bool)
        np.logical_or.at(available, number, possible)
        for entry in entries:
            match = None if self.aliases.get(entry, entry) in ids else _COMPONENTS.fullmatch(entry)
            name, axes = (match[1], match[2].lower()) if match else (entry, "")
            name = self.aliases.get(name, name)
            if name not in ids:
                advice = "the letters after a colon are from 'enh'" if name.rpartition(":")[0] in ids else ""
                self.settings.refuse(self.log, (key,), f"there is no point '{name}'; {advice or nearest(name, ids)}")
                continue
            point = ids.get_loc(name)
            wanted = np.array([axis in axes for axis in AXES]) if axes else available[point]
            if wanted.any() and available[point][wanted].all():
                chosen[point] |= wanted
                continue
            lacking = f" in {letters((wanted & ~available[point])[None])[0]}" if axes else ""
            fault = f"has no coordinates{lacking}. Give them in a table of points (--points)"
            if key == "release":
                fault = f"is not held{lacking} by any file of points"
            others = ids[any_column(available)]
            known = f"; {'coordinates are given for' if key == 'fix' else 'held are'} {listing(others)}"
            self.settings.refuse(self.log, (key,), f"point '{name}' {fault}{known if len(others) else ''}")
        return np.asarray(chosen[number])


def _first_of(group: Integers, values: Integers) -> Integers:
    """For each row, the value in the first row of its group."""
    _, first, number = np.unique(group, return_index=True, return_inverse=True)
    return np.asarray(values[first][number])
