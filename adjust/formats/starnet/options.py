"""Inline options, which change how the lines after them are read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from adjust import units
from adjust.formats.starnet.fields import keyword, number
from adjust.network.model.settings import DEFAULT_INSTRUMENT, Settings

LENGTHS = {"METERS": "m", "METRES": "m", "FEETUS": "us-ft", "FEETINT": "ft"}
LENGTHS |= {"MILLIMETERS": "mm", "CENTIMETERS": "cm", "KILOMETERS": "km"}
_ANGLES = {"DMS": "dms", "GONS": "gon", "GRADS": "gon"}
_GON_SIGMAS = {"MILLIGONS": "mgon", "SECONDS": "cc"}
# Abbreviations that would fit several words.
_SHORT = {"M": "METERS", "ME": "METERS", "MET": "METERS", "G": "GONS"}
# These shape STAR*NET's listing, or say what the grid tells as well.
HARMLESS = ("COPYINPUT", "RELATIVE", "PTOLERANCE", "LOOP", "LONGITUDE", "ELLIPSE")
_REFUSED = {
    "PELEVATION": "Set reference_height in a project",
    "LWEIGHT": "Set the instrument's level_sigma",
    "VLEVEL": "Write levelled differences as L lines",
}
_READ = (
    *("2D", "3D", "3REDUCE", "DATA", "DELTA", "ELEVATION", "GPS", "INCLUDE", "INSTRUMENT", "MAPMODE"),
    *("MULTIPLIER", "ORDER", "PACKED", "SEPARATOR", "UNITS"),
    *("ADDCENTERING", "ALIAS", "CURVE", "EDM", "PRISM", "REFRACTION", "SCALE"),
)


@dataclass(frozen=True)
class Options:
    """None means that the file has not said, and STAR*NET would take it from its project."""

    length: str | None = None
    angle: str | None = None
    gon_sigma: str = "mgon"
    packed: bool = False
    multiplier: float = 1.0
    north_first: bool | None = None
    at_first: bool | None = None
    form: str | None = None
    delta: bool | None = None
    separator: str = "-"
    instrument: str | None = None
    map_mode: bool = False
    ellipsoidal: bool = False
    covariances: bool | None = None
    # On the horizontal and the vertical standard errors.
    vector_factors: tuple[float, float] = (1.0, 1.0)
    scale: float | None = None
    # As it is written.
    prism: float = 0.0
    # Our k, which is twice STAR*NET's coefficient.
    refraction: float | None = None
    # Whether zenith angles are corrected for curvature and refraction already.
    corrected: bool = False
    add_centring: bool = False
    propagate: bool = False


@dataclass(frozen=True)
class Project:
    """What a STAR*NET project says of its data files, beyond the keys of our own projects."""

    defaults: Options
    # 2D, 3D or LEV.
    dimension: str
    # Whether the third field of L counts turns, and level_sigma is that of one turn.
    per_turn: bool
    # The constant and the ratio in the sigma of an elevation difference, by instrument. None is the project's own.
    differences: Mapping[str | None, tuple[float, float]]


def option_name(word: str) -> str:
    names = dict.fromkeys([*_READ, *HARMLESS, *_REFUSED])
    if not word or not any(name.startswith(word.upper()) for name in names):
        raise ValueError(f"the option .{word[:40]} is not supported, and may change the results")
    return "ELEVATION" if word.upper() == "EL" else keyword(word, names)


def switch(words: list[str]) -> bool:
    if len(words) != 1:
        raise ValueError("expected ON or OFF")
    return keyword(words[0], ("ON", "OFF")) == "ON"


def changed(options: Options, name: str, words: list[str], settings: Settings, defaults: Options) -> Options:
    """The options after one more. With no words, most go back to their defaults."""
    match name, words:
        case (("2D" | "3D" | "3REDUCE"), []):
            return replace(options, form=name)
        case "DELTA", _:
            return replace(options, delta=switch(words) if words else defaults.delta)
        case "PACKED", _:
            return replace(options, packed=switch(words))
        case "MAPMODE", [_, extension]:
            raise ValueError(f"'{extension}' is not supported; enter the angles between the bearings")
        case "MAPMODE", _:
            return replace(options, map_mode=switch(words))
        case "UNITS", _:
            return _units(options, words, defaults)
        case "ORDER", _:
            return _order(options, words, defaults)
        case "GPS", _:
            return _vectors(options, words, defaults)
        case "SEPARATOR", [] | [_] if len("".join(words)) < 2:
            return replace(options, separator="".join(words) or "-")
        case "MULTIPLIER", [] | [_]:
            return replace(options, multiplier=_factor(words))
        case "ELEVATION", [word]:
            return replace(options, ellipsoidal=keyword(word, ("ORTHOMETRIC", "ELLIPSOIDAL")) == "ELLIPSOIDAL")
        case "INSTRUMENT", _:
            return replace(options, instrument=_instrument(" ".join(words), settings))
        case "ADDCENTERING", _:
            return replace(options, add_centring=switch(words) if words else True)
        case "CURVE", _:
            return replace(options, corrected=not switch(words) if words else False)
        case "SCALE", [] | [_]:
            return replace(options, scale=_value(words, 0.99, 1.01, None, off=1.0))
        case "PRISM", [] | [_]:
            return replace(options, prism=_value(words, -1000, 1000, 0.0, off=0.0) or 0.0)
        case "REFRACTION", [] | [_]:
            half = _value(words, -5, 5, None, off=0.0)
            return replace(options, refraction=None if half is None else 2 * half)
        case "EDM", [word] if word[0].isalpha() and word.upper() != "OFF":
            return replace(options, propagate=keyword(word, ("ADDITIVE", "PROPAGATED")) == "PROPAGATED")
        case "EDM", _ if all(word.upper() == "OFF" or _equals(word, 0) for word in words):
            return replace(options, propagate=False)
    if name in _REFUSED:
        raise ValueError(f"this option changes the results, and is not supported. {_REFUSED[name]}")
    raise ValueError(f"cannot read '{' '.join(words)[:40]}' after it" if words else "it needs a value")


def _equals(word: str, value: float) -> bool:
    try:
        return number(word) == value
    except ValueError:
        return False


def _value(words: list[str], low: float, high: float, default: float | None, *, off: float) -> float | None:
    if not words:
        return default
    value = off if words[0].upper() == "OFF" else number(words[0])
    if not low <= value <= high:
        raise ValueError(f"expected a number from {low:g} to {high:g}, found '{words[0][:40]}'")
    return value


def _factor(words: list[str]) -> float:
    factor = number(words[0]) if words else 1.0
    if factor <= 0:
        raise ValueError("the factor must be positive")
    return factor


def _instrument(name: str, settings: Settings) -> str | None:
    for known_as in (f"{name} (library)", name):
        if known_as in settings.instruments:
            return known_as
    known = {other.casefold(): other for other in settings.instruments}
    return None if name.casefold() in ("", DEFAULT_INSTRUMENT) else known.get(name.casefold(), name)


def _units(options: Options, words: list[str], defaults: Options) -> Options:
    if not words:
        return replace(options, length=defaults.length, angle=None, gon_sigma="mgon")
    for word in words:
        if word in units.UNITS["length"]:
            options = replace(options, length=word)
            continue
        name = keyword(_SHORT.get(word.upper(), word), [*LENGTHS, *_ANGLES, *_GON_SIGMAS])
        options = replace(
            options,
            length=LENGTHS.get(name, options.length),
            angle=_ANGLES.get(name, options.angle),
            gon_sigma=_GON_SIGMAS.get(name, options.gon_sigma),
        )
    return options


def _order(options: Options, words: list[str], defaults: Options) -> Options:
    if not words:
        return replace(options, north_first=defaults.north_first, at_first=defaults.at_first)
    for word in words:
        name = keyword(word.replace("-", ""), ("NE", "EN", "ATFROMTO", "FROMATTO"))
        if name in ("NE", "EN"):
            options = replace(options, north_first=name == "NE")
        else:
            options = replace(options, at_first=name == "ATFROMTO")
    return options


def _vectors(options: Options, words: list[str], defaults: Options) -> Options:
    if not words:
        raise ValueError("expected WEIGHT or FACTOR")
    name = keyword(words[0], ("WEIGHT", "FACTOR"))
    if name == "WEIGHT" and len(words) == 2:
        return replace(options, covariances=keyword(words[1], ("COVARIANCE", "STDERRCORRELATION")) == "COVARIANCE")
    if name == "FACTOR" and len(words) == 1:
        return replace(options, vector_factors=defaults.vector_factors)
    if name == "FACTOR" and len(words) == 2:
        factor = 1.0 if words[1].upper() == "OFF" else _factor(words[1:])
        return replace(options, vector_factors=(factor, factor))
    if name == "FACTOR" and len(words) == 4 and keyword(words[2], ("VERTICAL",)):
        return replace(options, vector_factors=(_factor(words[1:2]), _factor(words[3:])))
    wanted = "one value" + ", and perhaps VERT with another" * (name == "FACTOR")
    raise ValueError(f"'{' '.join(words)[:40]}' is not supported; {name} takes {wanted}")
