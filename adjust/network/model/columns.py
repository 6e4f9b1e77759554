"""The tables of a network, with the headers that field books and other programs give them."""

from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise, product

from adjust.network.model.kinds import AXES, BUILT_IN, KindModel, Kinds
from adjust.network.model.level_columns import STAFF_COLUMNS, settle_level_book
from adjust.tables.headers import IGNORE, Ambiguous, Header, Layout, plain

LABELS = {"from": "station", "to": "target"} | {
    name: name
    for name in ("back", "id", "instrument", "reflector", "setup", "round", "target_setup", "back_setup", "group")
}
# Observations of several rows: the kind, its components, and what their columns begin with.
COMPOUND_KINDS = (("vector", "enh", "d"), ("vector", "xyz", "d"), ("coordinate", "enh", ""))
WEATHER = {"temperature": "°C", "pressure": "hPa", "humidity": "%"}

_POINT = "point pointid pointname pointno pointnumber pt ptid ptno pid name"
_SIGMA = "sigma stdev stddev std standarddeviation stderr standarderror σ"
_PLAN = {"e": "east easting eastings", "n": "north northing northings"}
_HEIGHT = "height elevation elev rl reducedlevel z"
DESCRIPTION = "description"
_DESCRIPTIONS = (
    "desc descr descriptions descriptor pointdescription ptdesc fulldescription rawdescription code pointcode ptcode "
    "featurecode feature codes remark remarks comment comments note notes"
)
# With a backsight these are angles, and without one they are circle readings.
_HORIZONTAL_ANGLES = "horizangle horzangle horangle hangle horizang horzang hzang angleright angright ar har"
# The headers of American and British field books.
_FIELD_BOOK = {
    "from": "occupiedpoint occupiedpt occupiedstation occ occpt occpoint instrumentstation inststn inststation "
    "atstation atstn atpoint fromstn fromsta frompt stnno stationno",
    "to": "tostn tosta topt foresightpoint foresightpt foresightstation fspoint fspt fsstn targetstation targetstn "
    "stationsighted sighted",
    "back": "backsightpoint backsightpt backsightstation bspoint bspt bsstn backstation ro referenceobject refobject",
    "direction": f"{_HORIZONTAL_ANGLES} horizontalcircle horizcircle hzcircle hcr circlereading horizdirection",
    "zenith": "zenangle zenithang zenang vertangle vertang verticalcircle vertcircle vcr",
    "slope": "slopedis slpdist sldist slopelength slantdistance",
    "distance": "horizdistance horzdist horzdistance hordistance horizontaldist hzdistance hdistance",
    "level": "vertdiff vertdist verticaldistance verticaldifference leveldifference leveldiff diffelev htdiff",
    "hi": "instht instrht instrheight instrumentht htofinst heightofinst hoi",
    "ht": "targetht tgtht tgtheight rodht prismht reflectorht heightofrod poleheight poleht signalheight rod",
    "round": "sets arc arcno",
    DESCRIPTION: _DESCRIPTIONS,
}
_MINUTES = ("m", "mm", "min", "mins", "minute", "minutes", "'", "′")


def kind_columns(kinds: Kinds) -> dict[str, KindModel]:
    """The kinds that are one number, by their column in a wide table."""
    return {kind.column: kind for kind in kinds if not kind.component}


def _angle_columns(kinds: Kinds) -> set[str]:
    return {kind.column for kind in kinds if kind.quantity == "angle"}


def _sigma_names(names: str, short: str = "sd") -> str:
    pairs = list(product(f"{_SIGMA} {short}".split(), names.split()))
    return " ".join([*(sigma + name for sigma, name in pairs), *(name + sigma for sigma, name in pairs)])


def kind_named(word: str, kinds: Kinds) -> str:
    """Our name for a word in the column `kind`."""
    if plain(word) in ("dh", "gnss", "gps"):
        return "level" if plain(word) == "dh" else "vector"
    found = (kind.name for kind in kinds if plain(word) in map(plain, (kind.column, *kind.aliases.split())))
    return next(found, word.lower())


def _settle_observations(kinds: Kinds, headers: list[Header]) -> list[Header]:
    def has(*names: str) -> bool:
        return any(header.name in names for header in headers)

    def rename(words: str, name: str | None) -> None:
        for number, header in enumerate(headers):
            if header.word in words.split() and not header.entry:
                headers[number] = header._replace(name=None if name is None or has(name) else name)

    def usual(word: str) -> Header | None:
        return next((header for header in headers if header.word == word and not header.entry), None)

    headers, readings = list(headers), kind_columns(kinds)
    long = has("value")
    if long:
        rename(" ".join(header.word for header in headers if header.fallback and header.name in readings), None)
    if not has("zenith", "slope", "elevation_angle"):
        # In levelling, this is a reading of the staff.
        rename("rod", None)
    turned = has("angle") or any(map(usual, f"ha hzangle horizontalangle {_HORIZONTAL_ANGLES}".split()))
    at = next(filter(None, map(usual, ("at", "station", "stn", "occupied"))), None)
    if turned and at and usual("from") and has("to") and not has("back"):
        # An angle is measured at one point, from a second and to a third.
        rename("from", "back")
        rename(at.word, "from")
    if has("from") and not has("to") and (long or has(*readings)):
        rename(_POINT, "to")
    if not long and has(*readings):
        # In a field book this is the type of the mark.
        rename("type", None)
    if not long and not has("de", "dn"):
        rename("dh" if has("dx", "dy") else "dh dz", "level")
    # Beside a height difference alone, a distance is the length of the line.
    if long or (has("level") and not has("direction", "angle", "azimuth", "zenith")):
        rename("dist", "length")
        # Beside our own `level`, our own `distance` is a reading, as a converted project writes it.
        if not long and not usual("level") and not has("length", "slope", "sigma_distance", "elevation_angle"):
            rename("distance", "length")
    if short := usual("sd"):
        if long or short.name is None:
            rename("sd", "sigma")
        elif not has("zenith", "sigma") and has("distance", "level", "de", "dx") and not usual("hd"):
            raise Ambiguous(short, {"slope": "a slope distance", "sigma": "a standard deviation"})
    if (short := usual("dist")) and short.name == "distance" and has("zenith") and not has("slope"):
        raise Ambiguous(short, {"slope": "a slope distance", "distance": "a horizontal one"})
    if has("back") and not has("angle"):
        rename(f"ha hzangle horizontalangle {_HORIZONTAL_ANGLES}", "angle")
    if has("slope") and has("zenith"):
        # An instrument derives these from the other two, so they would count one reading twice.
        derived = ("distance", "level")
        rename(
            " ".join(header.word for header in headers if header.name in derived and header.word not in derived), None
        )
    if has("to") and has(*readings):
        if not has("e", "n"):
            if (short := usual("h")) and has("zenith") and not has("direction", "angle", "azimuth"):
                raise Ambiguous(short, {"direction": "a horizontal angle", "ht": "a target height"})
            if (short := usual("z")) and has("slope") and not has("zenith"):
                raise Ambiguous(short, {"zenith": "a zenith angle", IGNORE: "a height that is not needed"})
        rename(" ".join([*_PLAN.values(), _HEIGHT]), None)
    for angle, after in pairwise(headers):
        if angle.name in _angle_columns(kinds) and after.word in _MINUTES and not after.entry:
            advice = f'If not, list it under [columns] as ignore = ["{after.written}"]'
            cause = f"if these are the minutes of {angle.written}, write each angle in one cell: 12-34-56.7. {advice}"
            raise Ambiguous(after, {}, cause)
    return headers


@lru_cache(maxsize=4)
def observation_layout(kinds: Kinds) -> Layout:
    readings = kind_columns(kinds)
    return Layout(
        "observations",
        dict.fromkeys(
            [
                *(
                    "kind",
                    "value",
                    "sigma",
                    "use",
                    "face",
                    "pointing",
                    "hi",
                    "ht",
                    "length",
                    *LABELS,
                    *WEATHER,
                    *readings,
                    DESCRIPTION,
                ),
                *STAFF_COLUMNS,
                *(f"sigma_{name}" for name in readings),
                *(prefix + axis for _, axes, prefix in COMPOUND_KINDS for axis in axes),
                *(f"cov_{axes[i]}{axes[j]}" for _, axes, _ in COMPOUND_KINDS for i in range(3) for j in range(i, 3)),
            ]
        ),
        ("kind", "use", "face", "pointing", *LABELS, DESCRIPTION),
        {
            "from": "station stn sta stationid stationname standpoint at occupied "
            "frompoint fromid fromstation frompillar",
            "to": "target tgt targetid targetname targetpoint foresight fs topoint toid tostation topillar",
            "back": "backsight bs",
            "kind": "type obstype observationtype",
            "value": "val reading observed observation obs measured measurement",
            "sigma": _SIGMA,
            "hi": "ih instrumentheight heightofinstrument instheight",
            "ht": "th hr rh targetheight heightoftarget reflectorheight prismheight rodheight",
            "use": "used",
            "reflector": "prism",
            "round": "roundno roundnumber set setno setnumber",
            "length": "linelength sectionlength",
            "temperature": "temp airtemperature drytemperature",
            "pressure": "press airpressure",
            "humidity": "hum relativehumidity",
            **_PLAN,
            "h": _HEIGHT,
            **{name: kind.aliases for name, kind in readings.items()},
            **{f"sigma_{name}": _sigma_names(f"{name} {kind.aliases}") for name, kind in readings.items()},
        },
        lambda names: (
            ("from" in names and len(names - {*AXES, "id", DESCRIPTION}) > 1)
            or {"back", "to"} <= names
            or "staff_back" in names
        ),
        partial(settle_level_book, partial(_settle_observations, kinds)),
        common_words=("round", "pointing", DESCRIPTION),
        fallbacks=_FIELD_BOOK,
        order_advice="If it holds points, name it with --points, and state the order as in --point-order PNEZD",
        remarks=(DESCRIPTION,),
    )


OBSERVATIONS = observation_layout(BUILT_IN)


def _without_angles(headers: list[Header]) -> list[Header]:
    settled = _settle_observations(BUILT_IN, headers)
    unread = {*_angle_columns(BUILT_IN), *STAFF_COLUMNS, DESCRIPTION}
    return [header._replace(name=None) if header.name in unread else header for header in settled]


DISTANCES = replace(OBSERVATIONS, settle=_without_angles, order_advice="")


def _settle_points(headers: list[Header]) -> list[Header]:
    """Our own letter would win over the whole word, though beside it the letter means something else."""
    plain_headers = [header for header in headers if not header.entry]
    for letter, words, meanings in (
        ("n", _PLAN["n"], {"n": "the northing", "geoid": "the geoid's height"}),
        ("h", _HEIGHT, {"h": "the height to adjust", IGNORE: "one in another system"}),
    ):
        short = next((header for header in plain_headers if header.word == header.name == letter), None)
        if short and any(header.word in words.split() for header in plain_headers):
            raise Ambiguous(short, meanings)
    return list(headers)


def point_order(letters: object) -> tuple[str, ...]:
    """The columns that letters such as PNEZD stand for."""
    meanings = {"P": "id", "N": "n", "E": "e", "Z": "h", "H": "h", "D": DESCRIPTION}
    columns = tuple(meanings.get(letter, "") for letter in str(letters).upper().replace(",", "").replace(" ", ""))
    placed = ("e" in columns) == ("n" in columns) and not set(columns).isdisjoint(AXES)
    if "" in columns or len(set(columns)) < len(columns) or "id" not in columns or not placed:
        raise ValueError(
            "expected the columns' letters in their order, as in PNEZD, PENZ or PZ: P for the point, N and E for its "
            f"northing and easting, Z for its height and D for its description. Found '{letters}'"
        )
    return columns


_COORDINATES = {**_PLAN, "h": _HEIGHT, "x": "", "y": ""}
POINTS = Layout(
    "points",
    ("id", "fix", "datum", *AXES, "x", "y", "geoid", *(f"sigma_{axis}" for axis in _COORDINATES), DESCRIPTION),
    ("id", "fix", "datum", DESCRIPTION),
    {
        "id": f"{_POINT} station stn stationid stationname pillar mark number no nr",
        "fix": "fixed",
        "geoid": "geoidheight undulation",
        **_COORDINATES,
        **{f"sigma_{axis}": _sigma_names(f"{axis} {names}", "sd s") for axis, names in _COORDINATES.items()},
    },
    lambda names: "id" in names and not names.isdisjoint(_COORDINATES),
    _settle_points,
    common_words=(DESCRIPTION,),
    fallbacks={
        "id": "pointnum ptnum ptname pnt pntno stationno stnno stnid stnname sta p",
        "h": "orthometricheight orthoheight reducedlvl level elv el",
        DESCRIPTION: f"{_DESCRIPTIONS} d",
    },
    order_key="point_order",
    order_advice="Or state the order of its columns, which is never guessed: --point-order PNEZD, or point_order = "
    '"PNEZD" in a project, for point, northing, easting, height and description. With the easting first it is PENZD',
    remarks=(DESCRIPTION,),
)

CORRELATIONS = Layout("correlations", ("first", "second", "correlation"), ("first", "second"))
