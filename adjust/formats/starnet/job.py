"""What the lines of a job have given so far, and the options under which the next is read."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

from adjust import units
from adjust.formats.source import InputFile
from adjust.formats.starnet import fields
from adjust.formats.starnet.options import Options, Project
from adjust.network.model.kinds import BUILT_IN, code
from adjust.network.model.reductions import USUAL_REFRACTION
from adjust.network.model.settings import DEFAULT_INSTRUMENT, FIXED_INSTRUMENT, Instrument

DISTANCE, SLOPE, DIRECTION, ANGLE, AZIMUTH, ZENITH, LEVEL = map(
    code, ("distance", "slope", "direction", "angle", "azimuth", "zenith", "level")
)
READING_COLUMNS = (
    *("kind", "value", "sigma", "station", "target", "back", "hi", "ht", "length"),
    *("file", "line", "instrument", "setup", "role", "free"),
    # The number of the options in force, and whether a stated sigma is still to get its centring.
    *("under", "partial"),
)
# What a reading is for, where that is settled only once the whole job is read.
PLAIN, SIDESHOT, UNDECIDED, LEVELLED, FACE_TWO = range(5)
ARCSECOND = units.size_of("arcsec", "angle")
# A fixed observation is held by a sigma far below that of any measurement.
FIXED_LENGTH, FIXED_ANGLE = 1e-6, 1e-3 * ARCSECOND
_IS_ANGULAR = BUILT_IN.angular.tolist()


class StarnetJob:
    def __init__(self, source: InputFile, project: Project | None = None) -> None:
        self.project, self.planned = project, source.content.planned
        self.settings, self.file, self.line = source.settings, source.name, 0
        # Row after row in one flat list each, so that a column is a slice.
        self.readings: list[Any] = []
        self.points: list[Any] = []
        self.correlations: list[float] = []
        # How often each default or convention was used, by its key in `notes.py`.
        self.used: Counter[str] = Counter()
        # The units and orders that inline options have stated.
        self.stated: dict[str, dict[Any, None]] = {key: {} for key in ("length", "angle", "north_first", "at_first")}
        self.setups, self._occupied = 0, ""
        self.aliases: dict[str, str] = {}
        self.aliasing = True
        # The stations that have been named.
        self.names: set[str] = set()
        self.descriptions: dict[str, str] = {}
        # Only a file that is run alone can set keys of the project.
        self.may_imply = False
        self.implied: dict[str, Any] = {}
        # What the solver applies to every reading, so that an inline option adds only its difference.
        stated = self.settings.refraction
        self.refraction = stated if isinstance(stated, float) else USUAL_REFRACTION * self.settings.curvature
        self.scale = self.settings.scale_factor or 1.0
        self.history: list[Options] = []
        self.defaults = project.defaults if project else Options()
        self.adopt(self.defaults)

    def adjusts(self, axis: int) -> bool:
        """Whether the project's type of adjustment has this axis."""
        return self.project is None or self.project.dimension != ("2D" if axis == 2 else "LEV")

    def describes(self, instrument: str) -> bool:
        """Flags describe one instrument, so it has to serve for all. A project of ours must describe each."""
        described = set(self.settings.instruments) - {DEFAULT_INSTRUMENT}
        return instrument in described if self.project else bool(described)

    def instrument_named(self, name: str | None) -> Instrument:
        return self.settings.instruments.get(name or self.settings.default_instrument, Instrument())

    def named(self, name: str) -> str:
        """The station that a name stands for."""
        if self.aliasing and name in self.aliases:
            name = self.aliases[name]
            self.used["aliases"] += 1
        self.names.add(name)
        return name

    def adopt(self, options: Options) -> None:
        given = self.settings.units
        if options.form == "3D" and not self.adjusts(2):
            options = replace(options, form="3REDUCE")
        self.options = options
        self.history.append(options)
        self._metres = units.size_of(options.length or given.length or "m", "length") * options.multiplier
        unit = options.angle or given.angle or "dms"
        self.angle_unit = "packed" if options.packed and unit == "dms" else unit
        self.instrument = options.instrument if self.describes(options.instrument or "") else None
        for key, values in self.stated.items():
            if getattr(options, key) is not None:
                values[getattr(options, key)] = None

    def __len__(self) -> int:
        return len(self.readings) // len(READING_COLUMNS)

    def column(self, name: str) -> list[Any]:
        return self.readings[READING_COLUMNS.index(name) :: len(READING_COLUMNS)]

    def fill(self, rows: range, name: str, value: Any) -> None:
        for row in rows:
            self.readings[row * len(READING_COLUMNS) + READING_COLUMNS.index(name)] = value

    def length(self, text: str) -> float:
        if self.options.length is None:
            self.used["length"] += 1
        return fields.number(text) * self._metres

    def distance(self, text: str) -> float:
        """With any `.PRISM` added. No prism is out by a metre or a foot, so a value from 1 on is in millimetres."""
        prism = self.options.prism
        if not prism:
            return self.length(text)
        self.used["prism in mm" if abs(prism) >= 1 else "prism in units"] += 1
        return self.length(text) + prism * (1e-3 if abs(prism) >= 1 else self._metres)

    def angle_sigma_unit(self, in_gon: bool) -> float:
        return units.size_of(self.options.gon_sigma, "angle") if in_gon else ARCSECOND

    def stations(self, text: str, count: int) -> list[str]:
        """From and to, or at, from and to."""
        separator = self.options.separator
        names = text.split(separator)
        if len(names) != count or "" in names:
            form = separator.join(("From", "To") if count == 2 else ("At", "From", "To"))
            advice = f". If names contain '{separator}', choose another with .SEPARATOR" if len(names) > count else ""
            raise ValueError(f"expected stations as {form}, found '{text[:60]}'{advice}")
        names = [self.named(name) for name in names]
        if count == 3 and self.options.at_first is None:
            self.used["at_first"] += 1
        return [names[1], names[0], names[2]] if count == 3 and self.options.at_first is False else names

    def is_bearing(self, text: str) -> bool:
        """Where a station may stand as well. A name that is in use is a station's."""
        decimal = self.angle_unit != "dms" and fields.is_decimal_bearing(text)
        return fields.is_bearing(text) or (decimal and text not in self.points and text not in self.readings)

    def standard_error(self, text: str, unit: float | None = None) -> float:
        """0 is fixed, infinity is free and NaN is the default. With no `unit` it is a length."""
        if text in fields.FLAGS:
            return math.nan if text == fields.DEFAULT else 0.0 if text == fields.FIXED else math.inf
        try:
            sigma = self.length(text) if unit is None else fields.number(text) * unit
        except ValueError:
            raise ValueError(f"expected a standard error, or one of ! * &, found '{text[:40]}'") from None
        if sigma < 0:
            raise ValueError(f"a standard error must not be negative, found '{text}'")
        if not sigma:
            self.used["zero"] += 1
        return sigma

    def angle_sigma(self) -> float:
        """The instrument's, for an angle that is entered as an azimuth."""
        name = self.instrument or self.settings.default_instrument
        entry = self.instrument_named(name)
        if sigma := entry.angle_sigma or (entry.direction_sigma or 0) * 2**0.5:
            return sigma
        flag = ", pass --angle-sigma" if name == DEFAULT_INSTRUMENT else ""
        raise ValueError(f"this angle has no sigma. Set angle_sigma for the instrument '{name}'{flag}, or give it one")

    def occupy(self, station: str, *, anew: bool = False) -> int:
        """The number of a direction set, or of a run of lines from one station. `as_rounds` joins them later."""
        if anew or station != self._occupied:
            self.setups, self._occupied = self.setups + 1, station
        return self.setups

    def add(
        self,
        kind: int,
        value: float,
        sigma: float,
        ends: tuple[str, str, str | None],
        setup: int,
        *,
        heights: tuple[float, float] = (0.0, 0.0),
        length: float = math.nan,
        role: int = PLAIN,
        partial: bool = False,
    ) -> None:
        """One reading. `sigma` is as `standard_error` gives it, and `ends` are station, target and backsight."""
        instrument, free = self.instrument, sigma == math.inf
        partial = (partial or self.options.add_centring) and 0 < sigma < math.inf
        if not (self.adjusts(2) if kind == LEVEL else self.adjusts(0)):
            free, sigma = True, math.nan
            self.used["other dimension"] += 1
        elif free:
            sigma = math.nan
            self.used["free"] += 1
        elif sigma == 0:
            sigma = FIXED_ANGLE if _IS_ANGULAR[kind] else FIXED_LENGTH
            self.used["fixed"] += 1
            # No tripod or EDM may loosen it. A direction has to stay in its set.
            if kind != DIRECTION:
                instrument, setup = FIXED_INSTRUMENT, 0
        self.readings += (kind, value, sigma, *ends, *heights, length)
        self.readings += (self.file, self.line, instrument, setup, role, free, len(self.history) - 1, partial)
