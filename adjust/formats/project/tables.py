"""A job's tables: what sort each is, and the entries of `[columns]` that serve it."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress

from adjust.exceptions import Cause, InputError, Log, listing
from adjust.network.input.edits import files_called, nearest
from adjust.network.model.columns import CORRELATIONS, POINTS, observation_layout
from adjust.network.model.level_columns import STAFF_COLUMNS
from adjust.network.model.settings import Columns, Settings
from adjust.tables.delimited import NO_HEADER, SEPARATORS
from adjust.tables.encoding import Decoder
from adjust.tables.headers import IGNORE, Ambiguous, Layout, plain
from adjust.tables.reader import TableReader, split_sheet
from adjust.tables.table import Table

_OF_READINGS = ("to", "back", "kind", "cov_ee", *STAFF_COLUMNS)


class JobTables(TableReader):
    """Reads each table with the job's `[columns]`, under those of its own `[columns."NAME"]`."""

    def __init__(self, settings: Settings, log: Log, decoder: Decoder) -> None:
        super().__init__(settings, settings.columns, log, decoder)
        self._settings = settings
        # By table, its headers as they are written.
        self._headers: dict[str, list[str]] = {}
        # By entry of the job's `[columns]` and by table, what the header would be without that entry.
        self._usual: dict[tuple[str, str], dict[str, str | None]] = defaultdict(dict)
        # The names under which each table was asked for.
        self._named: set[str] = set()
        self._met: set[tuple[str, tuple[str, str] | None]] = set()

    def _sections(self, name: str) -> list[str]:
        """Those of `[columns]` for a table: its workbook's, and then its own."""
        files = dict.fromkeys((split_sheet(name)[0], name))
        return [section for file in files for section in self._settings.table_columns if files_called(section, [file])]

    def columns_of(self, name: str) -> Columns:
        columns = self._settings.columns
        for section in self._sections(name):
            columns = _laid_over(columns, self._settings.table_columns[section])
        return columns

    @contextmanager
    def _mapping(self, name: str) -> Iterator[None]:
        self._columns = self.columns_of(name)
        try:
            yield
        finally:
            self._columns = self._settings.columns

    def sort_of(self, text: str, name: str, separators: Collection[str]) -> str | None:
        """The project key that would name a table with this header, if any."""
        found: dict[str, set[str | None]] = {}
        readings = observation_layout(self._settings.kinds)
        for key, layout in (("observations", readings), ("points", POINTS), ("correlations", CORRELATIONS)):
            with self._mapping(name), suppress(InputError):
                cells = self._heading(text, name, layout, separators).cells
                if layout.fits(names := {header.name for header in layout.recognise(cells, self._columns)} - {None}):
                    found[key] = names
        # Stations with coordinates are points, unless something is sighted from them.
        if "points" in found and found.get("observations", set()).isdisjoint(_OF_READINGS):
            return "points"
        return next(iter(found), None)

    def has_header(self, text: str, name: str) -> bool:
        try:
            with self._mapping(name):
                self._heading(text, name, observation_layout(self._settings.kinds), SEPARATORS)
        except InputError as error:
            return error.problems[0].cause != NO_HEADER
        return True

    def read(self, data: bytes, name: str, layout: Layout) -> Table:
        earlier, self._mapped = self._mapped, set()
        try:
            with self._mapping(name):
                table = super().read(data, name, layout)
        finally:
            self._met.update((section, entry) for section in self._sections(name) for entry in self._mapped)
            self._mapped |= earlier
        self._named.add(name)
        return table

    def review(self, table: Table, name: str, layout: Layout) -> None:
        """Keep what the entries did to a table that has adopted its headers."""
        written, columns = [header.written for header in table.headers], self.columns_of(name)
        self._headers[name] = written
        sections = self._sections(name)
        own = {entry for section in sections for entry in _entries(self._settings.table_columns[section])}
        for position, header in enumerate(table.headers):
            if header.entry and header.entry not in own:
                rest = {ours: [one for one in theirs if one != header.entry[1]] for ours, theirs in columns.items()}
                usual = None
                with suppress(Ambiguous):
                    usual = layout.settle(layout.recognise(written, rest))[position].name
                self._usual[header.entry][table.file] = usual

    def finish(self) -> list[str]:
        self._doubt_wide_entries()
        tables = {*self._named, *(split_sheet(name)[0] for name in self._named)}
        for section, columns in self._settings.table_columns.items() if not self._log.found else ():
            path = ("columns", section)
            if not files_called(section, tables):
                self._keys.refuse(self._log, path, f"no table has that name; {nearest(section, sorted(tables))}")
                continue
            headers = [one for name, row in self._headers.items() if section in self._sections(name) for one in row]
            for name, header in _entries(columns):
                if name != IGNORE and (section, (name, header)) not in self._met:
                    cause = f"the table has no header '{header}' that could be its {name}"
                    cause += f"; it has {listing(headers, 24)}" if headers else ""
                    self._keys.refuse(self._log, (*path, name), cause)
        return super().finish()

    def _doubt_wide_entries(self) -> None:
        """An entry that is written for one table may take a header that means something else in another."""
        for (name, header), usual in self._usual.items():
            changed = {file: meaning for file, meaning in usual.items() if meaning not in (None, name)}
            if changed and len(set(usual.values())) > 1:
                meant = next((file for file in usual if file not in changed), next(iter(usual)))
                cases = listing(f"{file} (else read as {meaning})" for file, meaning in changed.items())
                self._log.doubt(
                    f'Under [columns], {name} = "{header}" serves every table, so it changes the column {header} of '
                    f'{cases}. If it is for one table, put it under its name, as in [columns."{meant}"].',
                    Cause.NOT_READ,
                    f"column {header} of {listing(changed, 3)}",
                )


def _entries(columns: Columns) -> list[tuple[str, str]]:
    return [(name, header) for name, headers in columns.items() for header in headers]


def _laid_over(general: Columns, own: Columns) -> Mapping[str, tuple[str, ...]]:
    """A table's own entries replace the general ones for the same column or the same header."""
    taken = {plain(header) for _, header in _entries(own)}
    kept = {name: tuple(one for one in headers if plain(one) not in taken) for name, headers in general.items()}
    return {**kept, **own, IGNORE: (*kept.get(IGNORE, ()), *own.get(IGNORE, ()))}
