"""A network's settings: the keys of a project file, checked and converted to internal units."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from adjust import units
from adjust.exceptions import InputError, Log, suggest
from adjust.keys import Keys, Locator, Parser, choice, file_name, key, number, parse_keys, text, truth
from adjust.network.model.columns import CORRELATIONS, POINTS, observation_layout, point_order
from adjust.network.model.error_terms import INSTRUMENT_ERRORS
from adjust.network.model.kinds import BUILT_IN, Kinds
from adjust.network.model.user_kinds import kinds_of
from adjust.tables.headers import IGNORE

if TYPE_CHECKING:
    from adjust.network.model.certificate import Certificate

# By our name, the headers that mean it.
Columns: TypeAlias = Mapping[str, tuple[str, ...]]
DEFAULT_INSTRUMENT = "default"
# Has no errors or corrections, and needs no table: for values that are held, not measured.
FIXED_INSTRUMENT = "fixed"
SELECTORS = ("kind", "from", "to", "instrument", "reflector", "setup", "round", "group")
# Keys that change what was read. `input/edits.py` checks them against it.
EDIT_KEYS = ("aliases", "fix", "release", "leave_out")


def signed(dimension: str) -> Parser:
    return lambda value: units.quantity(value, dimension)


def sigma(dimension: str, *, zero: bool = True) -> Parser:
    def parse(value: Any) -> float:
        size = units.quantity(value, dimension)
        if size < 0 or not (size or zero):
            raise ValueError(f"a sigma must be positive, found '{value}'")
        return size

    return parse


def constant_and_ratio(value: Any) -> tuple[float, float]:
    parts = {"length": 0.0, "ratio": 0.0}
    for term in re.split(r"(?<![eE])\+", str(value).lstrip("+ ")):
        dimension = "ratio" if units.split_quantity(term)[1] in units.UNITS["ratio"] else "length"
        parts[dimension] += sigma(dimension)(term.strip())
    if not any(parts.values()):
        raise ValueError(f"a sigma must be positive, found '{value}'")
    return parts["length"], parts["ratio"]


def _line_sigma(value: Any) -> tuple[float, float, float]:
    """A length, a ratio and an angle, from a sum of any of them."""
    parts = dict.fromkeys(("length", "ratio", "angle"), 0.0)
    for term in re.split(r"(?<![eE])\+", str(value).lstrip("+ ")):
        unit = units.split_quantity(term)[1]
        dimension = next((name for name in parts if unit in units.UNITS[name]), "length")
        parts[dimension] += sigma(dimension)(term.strip())
    return parts["length"], parts["ratio"], parts["angle"]


def _length_or_angle(value: Any) -> tuple[float, str]:
    dimension = "angle" if units.split_quantity(str(value))[1] in units.UNITS["angle"] else "length"
    return sigma(dimension)(value), dimension


def _wavelength(value: Any) -> float:
    length = units.quantity(value, "length")
    if not 3e-7 <= length <= 1.7e-6:
        raise ValueError(f"expected the carrier's wavelength, from 300 to 1700 nm, found '{value}'")
    return length


def _estimates(value: Any) -> tuple[str, ...]:
    words = value.replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(words, list | tuple):
        raise ValueError(f'expected a list such as ["additive"], found {value!r}')
    return tuple(dict.fromkeys(choice(*INSTRUMENT_ERRORS)(word) for word in words))


def _selection(value: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping):
        raise ValueError(f'expected a table such as {{ group = "monday" }}, found {value!r}')
    for column in value:
        if column not in SELECTORS:
            raise ValueError(f"unknown column '{column}'; {suggest(column, SELECTORS)}")
    return {
        column: tuple(map(text, wanted if isinstance(wanted, list | tuple) else [wanted]))
        for column, wanted in value.items()
    }


def _columns(value: Any, kinds: Kinds = BUILT_IN) -> dict[str, tuple[str, ...]]:
    """By our name, the user's headers. An entry that is plainly written the other way round is turned."""
    if not isinstance(value, Mapping):
        raise ValueError(f'expected a table of entries such as from = "Standpunkt", found {value!r}')
    ours = [*observation_layout(kinds).columns, *POINTS.columns, *CORRELATIONS.columns, "offset", "uncertainty", IGNORE]
    mapping: dict[str, tuple[str, ...]] = {}
    for name, headers in value.items():
        if name not in ours and headers in ours:
            name, headers = headers, name
        if name not in ours:
            raise ValueError(f"unknown column '{name}'; {suggest(str(name), ours)}")
        listed = headers if isinstance(headers, list | tuple) else [headers]
        mapping[name] = (*mapping.get(name, ()), *map(text, listed))
    return mapping


def _height(value: Any) -> tuple[float, str]:
    number, unit = units.split_quantity(str(value))
    if unit:
        units.size_of(unit, "length")
    return number, unit


@dataclass(frozen=True)
class Instrument:
    """One `[instruments.*]` table. Each key is also a flag of `adjust run`."""

    serial: str | None = key(text, about="Serial number: the same instrument in other jobs.")
    additive_sigma: float = key(sigma("length"), 0.0, "K, one error in all distances: 2mm.")
    scale_sigma: float = key(sigma("ratio"), 0.0, "R, one error in all distances: 1ppm.")
    distance_sigma: tuple[float, float] | None = key(
        constant_and_ratio, about="c, new in each distance: 1mm, or 1mm+1.5ppm."
    )
    estimate: tuple[str, ...] = key(
        _estimates, (), "Solve for these errors: additive, scale, index, collimation, tilt."
    )
    certificate: str | None = key(
        file_name, about="A certificate of `adjust calibrate`: its corrections and their errors."
    )
    additive_drift_sigma: float = key(sigma("length"), 0.0, "Of the change in K since the certificate: 0.2mm.")
    scale_drift_sigma: float = key(sigma("ratio"), 0.0, "Of the change in R since the certificate: 0.5ppm.")
    additive_correction: float = key(signed("length"), 0.0, "Added to each distance: -34.4mm.")
    scale_correction: float = key(signed("ratio"), 0.0, "Applied to each distance: 2.5ppm.")
    direction_sigma: float | None = key(sigma("angle", zero=False), about="Of a direction: 0.3mgon, 1arcsec.")
    angle_sigma: float | None = key(sigma("angle", zero=False), about="Of an angle; else √2 directions.")
    azimuth_sigma: float | None = key(sigma("angle", zero=False), about="Of an azimuth.")
    zenith_sigma: float | None = key(sigma("angle", zero=False), about="Of a zenith; else a direction's.")
    index_sigma: float | None = key(sigma("angle"), about="Of the index error, in all zeniths: 2arcsec.")
    collimation_sigma: float | None = key(sigma("angle"), about="Of the collimation error, in all directions: 2arcsec.")
    tilt_sigma: float | None = key(sigma("angle"), about="Of the tilt-axis error, in steep directions: 3arcsec.")
    level_sigma: float | None = key(sigma("length", zero=False), about="Of 1 km of levelling: 0.7mm.")
    staff_sigma: float | None = key(sigma("length", zero=False), about="Of one staff reading in a level book: 0.5mm.")
    centring_sigma: float = key(sigma("length"), 0.0, "Of the instrument's centring, per axis.")
    target_centring_sigma: float = key(sigma("length"), 0.0, "Of a target's centring, per axis.")
    height_sigma: float = key(sigma("length"), 0.0, "Of a measured instrument or target height.")
    line_sigma: tuple[float, float, float] | None = key(
        _line_sigma, about="One error in a set-up's pointings at one target: 0.5mm, or 1arcsec+0.5mm."
    )
    wavelength: float | None = key(_wavelength, about="The EDM's carrier: 658nm.")
    reference_index: float | None = key(number(1, 1.001), about="The refractive index the EDM assumes.")
    atmosphere_c: float | None = key(number(0, 1000), about="The maker's C, in ppm.")
    atmosphere_d: float | None = key(number(70, 90), about="The maker's D, in ppm·K/hPa.")
    thermometer_sigma: float = key(sigma("temperature difference"), 0.0, "One error in all readings: 0.5K.")
    barometer_sigma: float = key(sigma("pressure"), 0.0, "One error in all readings: 1hPa.")
    hygrometer_sigma: float = key(sigma("humidity"), 0.0, "One error in all readings: 5%.")


@dataclass(frozen=True)
class Shared:
    """One `[shared.*]` table."""

    id: str | None = key(text)
    additive_sigma: tuple[float, str] | None = key(_length_or_angle)
    scale_sigma: float | None = key(sigma("ratio"))
    where: Mapping[str, tuple[str, ...]] | None = key(_selection)


@dataclass(frozen=True)
class SigmaUnits:
    length: str | None = key(choice(*units.UNITS["length"]))
    angle: str | None = key(choice(*units.UNITS["angle"]))


@dataclass(frozen=True)
class Units:
    """Of bare numbers in tables. None means not stated."""

    length: str | None = key(choice("m", "ft", "us-ft"))
    angle: str | None = key(choice("deg", "dms", "gon", "rad"))
    sigma: SigmaUnits = field(default=SigmaUnits(), metadata={"section": SigmaUnits})

    @property
    def angle_sigma(self) -> str | None:
        usual = {"gon": "mgon", "deg": "arcsec", "dms": "arcsec"}
        return self.sigma.angle or usual.get(self.angle or "")


def _refraction(value: Any) -> float | str:
    try:
        return "estimate" if value == "estimate" else float(number(-10, 10)(value))
    except ValueError:
        raise ValueError(f'expected a coefficient such as 0.13, or "estimate"; found {value!r}') from None


@dataclass(frozen=True)
class Settings(Keys):
    variance: str = key(choice("apriori", "aposteriori"), "apriori")
    rescale_control: bool = key(truth, False)
    centring: str = key(choice("shared", "independent"), "shared")
    power: float = key(number(0.5, 0.999), 0.8)
    axes: str | None = key(choice(*units.AXES_CONVENTIONS))
    point_order: tuple[str, ...] | None = key(point_order)
    atmosphere: str | None = key(choice("apply", "applied"))
    curvature: bool = key(truth, True)
    refraction: float | str | None = key(_refraction)
    crs: str | None = key(text)
    # From ground to grid. The flat Jacobian serves only near 1.
    scale_factor: float | None = key(number(0.99, 1.01))
    heights: str | None = key(choice("orthometric", "ellipsoidal"))
    azimuths: str | None = key(choice("true", "grid"))
    geoid: tuple[float, str] | None = key(_height)
    reference_height: tuple[float, str] | None = key(_height)
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict, metadata={"parser": _columns})
    outside_includes: bool = key(truth, False)
    units: Units = field(default=Units(), metadata={"section": Units})
    instruments: Mapping[str, Instrument] = field(default_factory=dict, metadata={"sections": Instrument})
    shared: Mapping[str, Shared] = field(default_factory=dict, metadata={"sections": Shared})
    # By instrument, once the files that they name are read.
    certificates: Mapping[str, "Certificate"] = field(default_factory=dict)
    kinds: Kinds = BUILT_IN
    # By the name of a table, from `[columns."NAME"]`.
    table_columns: Mapping[str, Columns] = field(default_factory=dict)

    @property
    def default_instrument(self) -> str:
        """The name of the instrument for readings that name none. If only one is described, that one serves."""
        return next(iter(self.instruments)) if len(self.instruments) == 1 else DEFAULT_INSTRUMENT

    def metres(self, height: tuple[float, str] | None) -> float:
        """A height setting in metres, or NaN. A bare number is in the tables' unit of length."""
        return (
            math.nan if height is None else height[0] * units.size_of(height[1] or self.units.length or "m", "length")
        )

    def with_certificates(self, read: Callable[[str, str], "Certificate"], log: Log) -> Self:
        """`read` takes an instrument's name and its file. An instrument with no serial gets its certificate's."""
        instruments, certificates = dict(self.instruments), {}
        for name, instrument in self.instruments.items():
            path = ("instruments", name, "certificate")
            if instrument.certificate:
                try:
                    certificates[name] = read(name, instrument.certificate)
                    instruments[name] = replace(instrument, serial=instrument.serial or certificates[name].serial)
                except InputError as error:
                    self.refuse(log, path, str(error))
            elif instrument.additive_drift_sigma or instrument.scale_drift_sigma:
                self.refuse(log, path, "an allowance for drift needs a certificate")
        return replace(self, instruments=instruments, certificates=certificates)


def parse_settings(
    given: Mapping[str, Any], log: Log, locate: Locator | None = None, also: tuple[str, ...] = ()
) -> Settings:
    """Beside a project's keys, a caller may give `kinds`. They are functions, so they are no part of `given`."""
    keys = {key: value for key, value in given.items() if key != "kinds"}
    settings = parse_keys(Settings, keys, log, locate, (*also, *EDIT_KEYS, "columns"))
    try:
        settings = replace(settings, kinds=kinds_of(given.get("kinds")))
    except InputError as error:
        raise settings.error(("kinds",), str(error)) from None
    return _with_columns(settings, log, of_files="observations" in also)


def _with_columns(settings: Settings, log: Log, *, of_files: bool) -> Settings:
    """`[columns]` may name a user's own kinds, and hold a table of entries for each file."""

    def parsed(entries: Any, *path: str) -> Columns:
        try:
            return _columns(entries, settings.kinds)
        except ValueError as error:
            settings.refuse(log, ("columns", *path), str(error))
            return {}

    general, by_table = settings.given.get("columns", {}), {}
    if of_files and isinstance(general, Mapping):
        for name, entries in general.items():
            if isinstance(entries, Mapping) and any(isinstance(entry, Mapping) for entry in entries.values()):
                cause = f'a file name goes in quotes, as in [columns."{name}.{next(iter(entries))}"]'
                settings.refuse(log, ("columns", name), cause)
            elif isinstance(entries, Mapping):
                by_table[str(name)] = parsed(entries, str(name))
        general = {name: entry for name, entry in general.items() if not isinstance(entry, Mapping)}
    return replace(settings, columns=parsed(general), table_columns=by_table)
