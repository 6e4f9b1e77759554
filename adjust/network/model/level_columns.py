"""The headers of a level book. BS and FS are staff readings only in a table with no station column."""

from collections.abc import Callable

from adjust.tables.headers import Ambiguous, Header, Layout

STAFF_COLUMNS = ("staff_back", "staff_intermediate", "staff_fore")
_NO_READINGS = (None, "from", "to", "back", "hi", "h", "description", *STAFF_COLUMNS)
_SIGHTS = {
    "back": "bs b/s backsight backsights back bs+ +bs +s plus",
    "intermediate": "is i/s ifs int inter intersight intermediate intermediatesight intermediatesights "
    "intermediateforesight",
    "fore": "fs f/s foresight foresights fore forward minus",
}
_ALIASES = {
    **{f"staff_{role}": f"{words} {role}reading {role}sightreading" for role, words in _SIGHTS.items()},
    **{
        f"{role}_distance": " ".join(
            f"{word}{length} {length}{word}" for word in words.split() for length in ("dist", "distance", "length", "d")
        )
        for role, words in _SIGHTS.items()
    },
    "to": "point pointid pointname pointno pointnumber pt ptid ptno pid name id target mark staffstation staffposition",
    "description": "remarks remark notes note comment comments desc location",
    "distance": "dist length hd sightlength sightdistance",
    "chainage": "ch chain",
    "h": "rl r/l reducedlevel reducedlevels level height elevation elev z initialrl unadjustedrl",
    "hi": "hoc hpc hc hofc hofi collimation heightofcollimation collimationheight collimationlevel "
    "heightofplaneofcollimation heightofinstrument instrumentheight",
    "rise": "rises",
    "fall": "falls",
    "rise_or_fall": "rise/fall risefall dh Δh heightdifference",
    "correction": "corr corrn adjustment adj",
    "adjusted": "adjrl adjustedrl finalrl correctedrl adjustedlevel finallevel adjustedelevation adjelev",
}
LEVEL_BOOK = Layout("level book", tuple(_ALIASES), ("to", "description"), _ALIASES, common_words=tuple(_ALIASES))


def _recognised(headers: list[Header]) -> list[Header]:
    """The headers of a table of observations, read as those of a level book."""
    mapping: dict[str, list[str]] = {}
    for name, written in (header.entry for header in headers if header.entry):
        mapping.setdefault(name, []).append(written)
    return LEVEL_BOOK.recognise([header.written for header in headers], mapping)


def _has_staff_columns(headers: list[Header]) -> bool:
    names = {header.name for header in _recognised(headers)}
    return "staff_back" in names and not names.isdisjoint(STAFF_COLUMNS[1:])


def is_level_book(headers: list[Header]) -> bool:
    return all(header.name != "from" for header in headers) and _has_staff_columns(headers)


def settle_level_book(otherwise: Callable[[list[Header]], list[Header]], headers: list[Header]) -> list[Header]:
    """A level book's own headers. `otherwise` settles those of any other table of observations."""
    if is_level_book(headers):
        return _recognised(headers)
    if _has_staff_columns(headers) and all(header.name in _NO_READINGS for header in headers):
        station = next(header for header in headers if header.name == "from")
        cause = (
            "beside a station column, BS and FS are names of points, and the table has no reading. If it is a level "
            f'book, call this column Point, or set to = "{station.written}" under [columns]'
        )
        raise Ambiguous(station, {}, cause)
    return otherwise([header._replace(name=None) if header.name in STAFF_COLUMNS else header for header in headers])
