"""The keys of a TOML file with their lines, and the caller's own keys laid over them."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from adjust.exceptions import InputError
from adjust.formats.files import BACKSLASH_ADVICE
from adjust.keys import Locator
from adjust.network.model.settings import DEFAULT_INSTRUMENT
from adjust.tables.encoding import Decoder

_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DEFINITION = re.compile(rf"\s*(\[?)\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*[]=]")


def read_toml(data: bytes, name: str, decoder: Decoder) -> tuple[dict[str, Any], dict[tuple[str, ...], int]]:
    """The file's own key `encoding` is put in force first, as the file itself may need it."""
    if stated := re.search(rb"""^[ \t]*encoding[ \t]*=[ \t]*["']([\w-]+)""", data, re.MULTILINE):
        decoder.encoding = decoder.encoding or stated[1].decode()
    text = decoder.text(data, name)
    return _parse(text, name), _key_lines(text)


def overridden(
    stated: Mapping[str, Any], overrides: Mapping[str, Any], name: str, lines: dict[tuple[str, ...], int]
) -> tuple[dict[str, Any], Locator]:
    """The keys in force, and where each was given."""
    aimed = _aim_at_sole_instrument(stated, overrides)
    return _merge(stated, aimed), _locator(name, lines, aimed)


def _parse(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("the TOML is nested too deeply", name) from None
    except ValueError as error:
        found = re.search(r"\s*\(at line (\d+), column \d+\)", str(error))
        if not found:
            raise InputError(f"this is not valid TOML: {error}", name, text.count("\n") + 1) from None
        unquoted = re.search(r"""=\s*[^\s"'\[{]""", text.split("\n")[int(found[1]) - 1])
        hint = '. Text and values with units go in quotes, as in "2 mm"' if unquoted else ""
        hint = f". {BACKSLASH_ADVICE}" if re.search(r'"[^"]*\\', text.split("\n")[int(found[1]) - 1]) else hint
        hint = ". The line has a no-break space" if "\xa0" in text.split("\n")[int(found[1]) - 1] else hint
        raise InputError(f"this is not valid TOML: {str(error)[: found.start()]}{hint}", name, int(found[1])) from None


def _key_lines(text: str) -> dict[tuple[str, ...], int]:
    """The line of each table and key, which the TOML parser does not keep."""
    lines: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()
    for number, line in enumerate(text.split("\n"), 1):
        if match := _DEFINITION.match(line):
            keys = tuple(key.strip("\"'") for key in re.findall(_KEY, match[2]))
            table = keys if match[1] else table
            lines.setdefault(keys if match[1] else (*table, *keys), number)
    return lines


def _locator(name: str, lines: dict[tuple[str, ...], int], overrides: Mapping[str, Any]) -> Locator:
    def locate(path: tuple[str, ...]) -> tuple[str | None, int | None]:
        entry: Any = overrides
        for key in path:
            entry = entry.get(key) if isinstance(entry, Mapping) else None
        if entry is not None and not isinstance(entry, Mapping):
            return None, None
        return name, next((lines[path[:depth]] for depth in range(len(path), 0, -1) if path[:depth] in lines), None)

    return locate


def _aim_at_sole_instrument(stated: Mapping[str, Any], overrides: Mapping[str, Any]) -> Mapping[str, Any]:
    """A project's only instrument is its default, so keys given for `default` go to it."""
    own, extra = stated.get("instruments"), overrides.get("instruments")
    if (
        isinstance(own, Mapping)
        and isinstance(extra, Mapping)
        and len(own) == 1
        and list(extra) == [DEFAULT_INSTRUMENT]
    ):
        return {**overrides, "instruments": {next(iter(own)): extra[DEFAULT_INSTRUMENT]}}
    return overrides


def _merge(base: Mapping[str, Any], extra: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in extra.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merge(base[key], value) if both else value
    return merged
