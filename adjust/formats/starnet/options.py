"""Inline options, which change how the lines after them are read."""

from dataclasses import dataclass, replace

from adjust import units
from adjust.formats.starnet.fields import keyword, number
from adjust.network.model.settings import DEFAULT_INSTRUMENT, Settings

_LENGTHS = {"METERS": "m", "METRES": "m", "FEETUS": "us-ft", "FEETINT": "ft"}
_LENGTHS |= {"MILLIMETERS": "mm", "CENTIMETERS": "cm", "KILOMETERS": "km"}
_ANGLES = {"DMS": "dms", "GONS": "gon", "GRADS": "gon"}
_GON_SIGMAS = {"MILLIGONS": "mgon", "SECONDS": "cc"}
# Abbreviations that would fit several words.
_SHORT = {"M": "METERS", "ME": "METERS", "MET": "METERS", "G": "GONS"}
# These shape STAR*NET's listing, or act on records that are refused.
HARMLESS = ("COPYINPUT", "RELATIVE", "PTOLERANCE", "LOOP", "LONGITUDE", "ADDCENTERING")
# With this value they change nothing.
_NEUTRAL = {"SCALE": 1.0, "PRISM": 0.0, "EDM": 0.0}
_REFUSED = {
    "SCALE": "For a map grid pass --crs; for another factor set the instrument's scale_correction",
    "PRISM": "Set the instrument's additive_correction",
    "EDM": "Set the instrument's additive_correction and scale_correction",
    "CURVE": "A project's `curvature` and `refraction` apply to all zenith angles",
    "REFRACTION": "A project's `refraction` applies to all zenith angles",
    "PELEVATION": "Set reference_height in a project",
    "LWEIGHT": "Set the instrument's level_sigma",
    "VLEVEL": "Write levelled differences as L lines",
    "ALIAS": "Give each station one name",
}
_READ = (
    *("2D", "3D", "3REDUCE", "DATA", "DELTA", "ELEVATION", "GPS", "INCLUDE", "INSTRUMENT", "MAPMODE"),
    *("MULTIPLIER", "ORDER", "PACKED", "SEPARATOR", "UNITS"),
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
    vector_factor: float = 1.0


def option_name(word: str) -> str:
    names = dict.fromkeys([*_READ, *HARMLESS, *_REFUSED])
    if not word or not any(name.startswith(word.upper()) for name in names):
        raise ValueError(f"the option .{word[:40]} is not supported, and may change the results")
    return keyword(word, names)


def switch(words: list[str]) -> bool:
    if len(words) != 1:
        raise ValueError("expected ON or OFF")
    return keyword(words[0], ("ON", "OFF")) == "ON"


def changed(options: Options, name: str, words: list[str], settings: Settings) -> Options:
    """The options after one more. With no words, most go back to their defaults."""
    match name, words:
        case (("2D" | "3D" | "3REDUCE"), []):
            return replace(options, form=name)
        case "DELTA", _:
            return replace(options, delta=switch(words) if words else None)
        case "PACKED", _:
            return replace(options, packed=switch(words))
        case "MAPMODE", [_, extension]:
            raise ValueError(f"'{extension}' is not supported; enter the angles between the bearings")
        case "MAPMODE", _:
            return replace(options, map_mode=switch(words))
        case "UNITS", _:
            return _units(options, words)
        case "ORDER", _:
            return _order(options, words)
        case "GPS", _:
            return _vectors(options, words)
        case "SEPARATOR", [] | [_] if len("".join(words)) < 2:
            return replace(options, separator="".join(words) or "-")
        case "MULTIPLIER", [] | [_]:
            return replace(options, multiplier=_factor(words))
        case "ELEVATION", [word]:
            return replace(options, ellipsoidal=keyword(word, ("ORTHOMETRIC", "ELLIPSOIDAL")) == "ELLIPSOIDAL")
        case "INSTRUMENT", _:
            return replace(options, instrument=_instrument(" ".join(words), settings))
    if name in _NEUTRAL and all(word.upper() == "OFF" or _equals(word, _NEUTRAL[name]) for word in words):
        return options
    if name in _REFUSED:
        raise ValueError(f"this option changes the results, and is not supported. {_REFUSED[name]}")
    raise ValueError(f"cannot read '{' '.join(words)[:40]}' after it" if words else "it needs a value")


def _equals(word: str, value: float) -> bool:
    try:
        return number(word) == value
    except ValueError:
        return False


def _factor(words: list[str]) -> float:
    factor = number(words[0]) if words else 1.0
    if factor <= 0:
        raise ValueError("the factor must be positive")
    return factor


def _instrument(name: str, settings: Settings) -> str | None:
    if name in settings.instruments:
        return name
    known = {other.casefold(): other for other in settings.instruments}
    return None if name.casefold() in ("", DEFAULT_INSTRUMENT) else known.get(name.casefold(), name)


def _units(options: Options, words: list[str]) -> Options:
    if not words:
        return replace(options, length=None, angle=None, gon_sigma="mgon")
    for word in words:
        if word in units.UNITS["length"]:
            options = replace(options, length=word)
            continue
        name = keyword(_SHORT.get(word.upper(), word), [*_LENGTHS, *_ANGLES, *_GON_SIGMAS])
        options = replace(
            options,
            length=_LENGTHS.get(name, options.length),
            angle=_ANGLES.get(name, options.angle),
            gon_sigma=_GON_SIGMAS.get(name, options.gon_sigma),
        )
    return options


def _order(options: Options, words: list[str]) -> Options:
    if not words:
        return replace(options, north_first=None, at_first=None)
    for word in words:
        name = keyword(word.replace("-", ""), ("NE", "EN", "ATFROMTO", "FROMATTO"))
        if name in ("NE", "EN"):
            options = replace(options, north_first=name == "NE")
        else:
            options = replace(options, at_first=name == "ATFROMTO")
    return options


def _vectors(options: Options, words: list[str]) -> Options:
    if not words:
        raise ValueError("expected WEIGHT or FACTOR")
    name = keyword(words[0], ("WEIGHT", "FACTOR"))
    if name == "WEIGHT" and len(words) == 2:
        return replace(options, covariances=keyword(words[1], ("COVARIANCE", "STDERRCORRELATION")) == "COVARIANCE")
    if name == "FACTOR" and len(words) <= 2:
        return replace(options, vector_factor=_factor(words[1:]))
    raise ValueError(f"'{' '.join(words)[:40]}' is not supported; {name} takes one value")
