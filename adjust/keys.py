"""Keys of a file or a call, declared as the fields of a dataclass, and checked all at once."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeAlias, TypeVar

from adjust import units
from adjust.exceptions import InputError, Log, Problem, suggest

# Raises ValueError with a message for the user.
Parser: TypeAlias = Callable[[Any], Any]
# Where a key was given: its file and line, if it has them.
Locator: TypeAlias = Callable[[tuple[str, ...]], tuple[str | None, int | None]]
_Section = TypeVar("_Section")


def key(parser: Parser, default: Any = None, about: str = "") -> Any:
    return field(default=default, metadata={"parser": parser, "about": about})


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"expected text in quotes, found {value!r}")
    return str(value)


def file_name(value: Any) -> str:
    return os.fspath(value) if isinstance(value, os.PathLike) else text(value)


def choice(*choices: str) -> Parser:
    def parse(value: Any) -> str:
        word = value if value in choices else str(value).lower()
        if word not in choices:
            raise ValueError(f"unknown value '{value}'; {suggest(str(value), choices)}")
        return str(word)

    return parse


def number(low: float, high: float) -> Parser:
    def parse(value: Any) -> float:
        found, unit = units.split_quantity(str(value))
        if unit or not low <= found <= high:
            raise ValueError(f"expected a number from {low:g} to {high:g}, found {value!r}")
        return found

    return parse


def whole_number(low: int, high: int) -> Parser:
    def parse(value: Any) -> int:
        found, unit = units.split_quantity(str(value))
        if unit or not low <= found <= high or not found.is_integer():
            raise ValueError(f"expected a whole number from {low:,} to {high:,}, found {value!r}")
        return int(found)

    return parse


def truth(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"expected true or false, found {value!r}")
    return value


def encoding_name(value: Any) -> str:
    try:
        b"a".decode(text(value), "ignore")
    except LookupError:
        raise ValueError(f"unknown encoding '{value}'; expected one such as cp1250, cp1251 or gbk") from None
    return str(value)


def decimal_mark(value: Any) -> str:
    return str(choice("point", "comma")({".": "point", ",": "comma"}.get(str(value), value)))


@dataclass(frozen=True)
class Keys:
    """What every job has. `given` are the keys as the user gave them, but with choices in lower case."""

    title: str = key(text, "")
    confidence: float = key(number(0.5, 0.999999), 0.95)
    encoding: str | None = key(encoding_name)
    decimal: str | None = key(decimal_mark)
    given: Mapping[str, Any] = field(default_factory=dict)
    locate: Locator = field(default=lambda _: (None, None), compare=False, repr=False)

    def absorb(self, log: Log, path: tuple[str, ...], error: InputError) -> None:
        """Keep a file's faults, so that it does not hide those of the others. With no place, it is the key's."""
        if error.file:
            log.absorb(error)
        else:
            self.refuse(log, path, str(error))

    def refuse(self, log: Log, path: tuple[str, ...], cause: str) -> None:
        log.absorb(self.error(path, cause))

    def error(self, path: tuple[str, ...], cause: str) -> InputError:
        return InputError([Problem(f"{'.'.join(path)}: {cause}", *self.locate(path), key=path)])


def keys_of(section: type) -> list[str]:
    return [entry.name for entry in fields(section) if entry.metadata]


def parse_keys(
    top: type[_Section],
    given: Mapping[str, Any],
    log: Log,
    locate: Locator | None,
    also: tuple[str, ...] = (),
) -> _Section:
    """Check every key, so that all faults are reported together. `also` are keys that the caller handles."""
    given = _copied(given)
    plain = Keys(given=given, locate=locate) if locate else Keys(given=given)

    def section(kind: type[_Section], table: Any, path: tuple[str, ...], **extra: Any) -> _Section:
        if not isinstance(table, dict):
            plain.refuse(log, path, f"expected a table of keys, found {table!r}")
            table = {}
        known = {entry.name: entry.metadata for entry in fields(kind) if entry.metadata}  # type: ignore[arg-type]
        values: dict[str, Any] = {}
        for key, value in table.items():
            if not path and key in also:
                continue
            here, rule = (*path, str(key)), known.get(key)
            try:
                if rule is None:
                    raise ValueError(_unknown(str(key), [*known, *(() if path else also)], top, also))
                if "section" in rule:
                    values[key] = section(rule["section"], value, here)
                elif "sections" in rule:
                    if not isinstance(value, Mapping):
                        raise ValueError(f"expected named tables, such as [{key}.first]")
                    values[key] = {str(name): section(rule["sections"], value[name], (*here, name)) for name in value}
                else:
                    values[key] = rule["parser"](value)
                    # Reports and stored results read `given`, so a choice in capitals is kept as it was understood.
                    if isinstance(value, str) and values[key] == value.lower():
                        table[key] = values[key]
            except ValueError as error:
                plain.refuse(log, here, str(error))
        return kind(**values, **extra)

    return section(top, given, (), given=given, locate=plain.locate)


def _copied(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _copied(value) if isinstance(value, Mapping) else value for key, value in table.items()}


def _unknown(key: str, known: list[str], top: type, also: tuple[str, ...]) -> str:
    if key in (*keys_of(top), *also):
        return "this key belongs at the top of the file, above the first [table]"
    homes = [
        f"[{entry.name}{'.NAME' * ('sections' in entry.metadata)}]"
        for entry in fields(top)
        if (inner := entry.metadata.get("section") or entry.metadata.get("sections")) and key in keys_of(inner)
    ]
    if homes:
        return f"this key belongs under {' or '.join(homes)}"
    return f"unknown key; {suggest(key, known)}"


def plain(value: Any) -> Any:
    """Settings as JSON can hold them."""
    if hasattr(value, "items"):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value if isinstance(value, str | bool | int) else float(value) if isinstance(value, float) else str(value)
