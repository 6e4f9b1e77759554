"""Readings made ready to adjust: numbered points, sigmas, set-ups, and the corrections that need no coordinates."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, any_column, number_rows
from adjust.core.whitening import NotPositiveDefinite, Whitening
from adjust.exceptions import NO_ATMOSPHERE, NO_SIGMA, Cause, Log, counted, listing, suggest
from adjust.network.model import atmosphere
from adjust.network.model.certificate import certified_corrections
from adjust.network.model.faces import to_face_one
from adjust.network.model.kinds import AXES, Kinds, code
from adjust.network.model.observations import Observations
from adjust.network.model.points import Points
from adjust.network.model.rounds import doubt_setups
from adjust.network.model.settings import DEFAULT_INSTRUMENT, FIXED_INSTRUMENT, Instrument, Settings
from adjust.tables.labels import as_labels


@dataclass(frozen=True)
class Survey:
    points: Points
    observations: Observations
    settings: Settings
    instruments: dict[str, Instrument]
    # Point numbers of station, target and back, as three rows. −1 is none.
    ends: Integers
    instrument: Integers
    # The tripod, which all its rounds share.
    setup: Integers
    # The direction set, which is one round of one instrument, or −1.
    orientation: Integers
    # In face one, with `corrections` applied.
    value: Floats
    sigma: Floats
    hi: Floats
    ht: Floats
    corrections: dict[str, Floats]
    # Points whose heights have no datum, and only serve to find their plan positions.
    floating: Integers = field(default_factory=lambda: np.zeros(0, dtype=int))

    @property
    def kind(self) -> Integers:
        return self.observations.kind

    @property
    def kinds(self) -> Kinds:
        return self.observations.kinds

    def whitening(self, rows: Integers) -> Whitening:
        correlation = self.observations.correlation
        if not correlation.nnz:
            return Whitening(self.sigma[rows])
        return Whitening.from_correlation(self.sigma[rows], sparse.csr_array(correlation.T)[rows][:, rows])


def prepare(points: Points, observations: Observations, settings: Settings, log: Log) -> Survey:
    if not np.isnan(points.sigma).all():
        observations = Observations.concatenate([observations, _weighted_coordinates(points)])
    log.flag(any_column(np.abs(points.given) > 1e9), "a coordinate is beyond a million kilometres", points.place)
    points, ends = _number_points(points, observations)
    instruments, instrument = _assign_instruments(observations, settings, log)
    sigma = _sigmas(observations, instruments, instrument, log)
    kinds, kind = observations.kinds, observations.kind

    observations = _without_plumb_sights(observations, sigma, log)
    setup = observations.setups()
    doubt_setups(observations, setup, settings, log)
    rounds, orientation = observations.rounds(setup), np.full(len(setup), -1)
    directions = np.flatnonzero(kinds.oriented[kind])
    orientation[directions] = number_rows(rounds[directions], instrument[directions])[0]
    value = to_face_one(observations, rounds, orientation, ends[1], log)
    face = value - observations.value
    corrections = _instrument_corrections(observations, instruments, instrument)
    for name in settings.certificates:
        rows = np.flatnonzero(kinds.electronic[kind] & (instrument == list(instruments).index(name)))
        certified = certified_corrections(name, settings, observations, rows, log)
        corrections.setdefault("instrument", np.zeros(len(value)))[rows] += certified
    corrections |= _atmospheric_correction(observations, settings, instruments, instrument, log)
    value += sum(corrections.values())
    if np.any(np.abs(face) > 0):
        corrections["face"] = face
    vanished = kinds.electronic[kind] & (value <= 0) & (observations.value > 0)
    observations.flag(log, vanished, "the distance is not positive once corrected")
    hi, ht = _heights(observations, setup, log)
    levelled = kinds.having(lambda entry: not entry.mounted and "target" in entry.ends)[kind]
    if np.any(levelled & ((np.abs(observations.hi) > 0) | (np.abs(observations.ht) > 0))):
        log.doubt("Levelled height differences are from mark to mark: their hi and ht are not applied.", Cause.NOT_READ)
    survey = Survey(
        points=points,
        observations=observations,
        settings=settings,
        instruments=instruments,
        ends=ends,
        instrument=instrument,
        setup=setup,
        orientation=orientation,
        value=value,
        sigma=sigma,
        hi=hi,
        ht=ht,
        corrections=corrections,
    )
    if observations.correlation.nnz:
        try:
            survey.whitening(np.arange(len(value)))
        except NotPositiveDefinite as error:
            cause = "the covariance matrix of this reading and its fellows is not positive definite"
            log.refuse(cause, *observations.place(error.rows[0]))
    return survey


def _without_plumb_sights(observations: Observations, sigma: Floats, log: Log) -> Observations:
    """At the pole a vertical angle has no derivative."""
    kinds, kind, value = observations.kinds, observations.kind, observations.value
    from_pole, vertical = np.full(len(kind), np.inf), kinds.vertical[kind]
    from_pole[vertical] = np.abs(np.sin(kinds.restate(kind[vertical], value[vertical])[1]))
    for own in kinds.own:
        # A user's kind is restated only roughly, so its function is asked what a sight up or down would read.
        if own.restated and kinds[kinds.code(own.restated[0])].vertical:
            poles = own.function(np.zeros((3, 2)), np.array([[1e-9, 1e-9], [0, 0], [1, -1]]))[0]
            its = kind == kinds.code(own.name)
            from_pole[its] = np.abs(value[its, None] - poles).min(axis=1)
    rows = np.flatnonzero((from_pole < 20 * sigma) & (observations.reason.codes < 0))
    if not len(rows):
        return observations
    log.doubt(
        f"A vertical zenith angle cannot be adjusted, and {listing(map(observations.describe, rows[:4]), 3)} is left "
        "out. Enter a plumb sight as a vector with de = 0 and dn = 0.",
        Cause.LEFT_OUT,
    )
    return observations.left_out(rows, "vertical sight")


def _heights(observations: Observations, setup: Integers, log: Log) -> tuple[Floats, Floats]:
    """`hi` and `ht`. A field book may give `hi` once for a set-up; any other blank is zero."""
    mounted = observations.kinds.mounted[observations.kind]
    needed = mounted & observations.kinds.uses_axis[observations.kind, 2] & (observations.reason.codes < 0)
    heights = []
    for name in ("hi", "ht"):
        height = getattr(observations, name)
        given = mounted & ~np.isnan(height)
        if not given.any():
            heights.append(np.broadcast_to(0.0, len(height)))
            continue
        low, high = np.full(setup.max() + 1, np.inf), np.full(setup.max() + 1, -np.inf)
        np.minimum.at(low, setup[given], height[given])
        np.maximum.at(high, setup[given], height[given])
        height, blank = np.where(given, height, 0.0), needed & ~given
        if name == "hi":
            observations.flag(log, blank & (low < high)[setup], "hi is blank, and its set-up has several")
            if np.any(carried := blank & (low == high)[setup]):
                height[carried], blank = low[setup[carried]], blank & ~carried
                log.note("Where hi is blank, that of the same set-up is taken.")
        if blank.any():
            log.doubt(
                f"Other readings have a {name}, but it is blank for {np.count_nonzero(blank):,}, and is taken as 0; "
                f"the first is {observations.describe(int(np.argmax(blank)))}. Write 0 where that is meant."
            )
        heights.append(height)
    return heights[0], heights[1]


def _weighted_coordinates(points: Points) -> Observations:
    point, axis = np.nonzero(~np.isnan(points.sigma))
    return Observations.build(
        np.array([code("coordinate", name) for name in AXES])[axis],
        as_labels(points.file[point]),
        line=points.line[point],
        station=as_labels(points.id[point]),
        value=points.given[point, axis],
        sigma=points.sigma[point, axis],
    )


def _number_points(points: Points, observations: Observations) -> tuple[Points, Integers]:
    """Add the points that only the observations name."""
    columns = (observations.station, observations.target, observations.back)
    numbers, ids = pd.factorize(np.concatenate([points.id, *(column.categories for column in columns)]))
    starts = np.cumsum([len(points), *(len(column.categories) for column in columns)])
    ends = [np.r_[numbers[starts[i] : starts[i + 1]], -1][column.codes] for i, column in enumerate(columns)]
    return Points.concatenate([points, Points.bare(ids[len(points) :])]), np.array(ends)


def _assign_instruments(
    observations: Observations, settings: Settings, log: Log
) -> tuple[dict[str, Instrument], Integers]:
    instruments = dict(settings.instruments)
    column = observations.instrument
    unnamed = (column.codes < 0) & observations.kinds.having(lambda kind: "target" in kind.ends)[observations.kind]
    fallback = settings.default_instrument if unnamed.any() else DEFAULT_INSTRUMENT
    if fallback != DEFAULT_INSTRUMENT:
        log.note(f"Observations that name no instrument are taken with '{fallback}', the only one.")
    instruments.setdefault(fallback, Instrument())
    if FIXED_INSTRUMENT in column.categories:
        instruments.setdefault(FIXED_INSTRUMENT, Instrument())
    names = list(instruments)
    number = np.array(
        [*(names.index(name) if name in names else -1 for name in column.categories), names.index(fallback)]
    )
    for unknown in np.flatnonzero(number < 0):
        name, rows = column.categories[unknown], np.flatnonzero(column.codes == unknown)
        advice = f"describe it in a project, under [instruments.{name}]. Flags serve only rows that name none"
        if settings.instruments.keys() - {DEFAULT_INSTRUMENT}:
            advice = suggest(name, settings.instruments)
        if len(rows):
            log.refuse(f"unknown instrument '{name}'; {advice}", *observations.place(rows[0]), "instrument")
    instrument = number[column.codes]
    in_use = np.bincount(instrument[(column.codes >= 0) & (instrument >= 0) | unnamed], minlength=len(names))
    idle = [f"'{name}'" for name in settings.instruments if not in_use[names.index(name)]]
    if idle:
        log.warn(f"No observation is made with the instrument {listing(idle)}, so its settings have no effect.")
    return instruments, instrument


def _sigmas(observations: Observations, instruments: dict[str, Instrument], instrument: Integers, log: Log) -> Floats:
    """Each reading's own sigma: the row's, or else its instrument's."""
    sigma, usable, kinds = np.array(observations.sigma), observations.reason.codes < 0, observations.kinds
    lacking = np.isnan(sigma) & (instrument >= 0)
    pair = instrument * len(kinds) + observations.kind
    for number in np.flatnonzero(np.bincount(pair[lacking])).tolist():
        name, kind = list(instruments)[number // len(kinds)], kinds[number % len(kinds)]
        rows = lacking & (pair == number)
        keys = [(key, factor) for key, factor in kind.sigma_keys if getattr(instruments[name], key) is not None]
        if not keys:
            if len(used := np.flatnonzero(rows & usable)):
                advice = "Give it a sigma or covariances"
                if kind.sigma_keys:
                    key = kind.sigma_keys[0][0]
                    flag = f", pass --{key.replace('_', '-')}" if name == DEFAULT_INSTRUMENT else ""
                    advice = f"Set {key} for the instrument '{name}'{flag}, or give each row a sigma"
                others = f" (nor have {len(used) - 1:,} more)" if len(used) > 1 else ""
                cause = f"this {kind.name} has no sigma{others}. {advice}"
                log.refuse(cause, *observations.place(used[0]), code=NO_SIGMA)
            continue
        key, factor = keys[0]
        stated = getattr(instruments[name], key)
        if key != kind.sigma_keys[0][0]:
            log.note(f"{name}.{kind.sigma_keys[0][0]} is taken as {'√2 × ' if factor != 1 else ''}{key}.")
        if kind.electronic:
            sigma[rows] = stated[0] + stated[1] * observations.value[rows]
        elif key == "level_sigma":
            observations.flag(log, rows & usable & ~(observations.length > 0), "level_sigma needs this line's `length`")
            sigma[rows] = stated * np.sqrt(np.abs(observations.length[rows]) / 1000)
        else:
            sigma[rows] = stated * factor
    return sigma


def _instrument_corrections(
    observations: Observations, instruments: dict[str, Instrument], instrument: Integers
) -> dict[str, Floats]:
    known = np.array([(entry.additive_correction, entry.scale_correction) for entry in instruments.values()])
    if not known.any():
        return {}
    correction = known[instrument, 0] + known[instrument, 1] * observations.value
    return {"instrument": np.where(observations.kinds.electronic[observations.kind], correction, 0.0)}


def weather_of(observations: Observations, rows: Integers | Mask) -> Floats:
    return np.array([observations.temperature[rows], observations.pressure[rows], observations.humidity[rows]])


def _atmospheric_correction(
    observations: Observations, settings: Settings, instruments: dict[str, Instrument], instrument: Integers, log: Log
) -> dict[str, Floats]:
    electronic = observations.kinds.electronic[observations.kind]
    weather = (observations.temperature, observations.pressure, observations.humidity)
    gaps = sum(np.isnan(column).view(np.int8) for column in weather)
    recorded = electronic & (gaps < 3)
    if settings.atmosphere is None and recorded.any():
        log.refuse(
            'the distances have weather readings. Set atmosphere = "apply" to correct them, or "applied" '
            "if the instrument has done so (--atmosphere)",
            *observations.place(int(np.argmax(recorded))),
            code=NO_ATMOSPHERE,
        )
    if settings.atmosphere != "apply":
        return {}
    if not recorded.any():
        settings.refuse(log, ("atmosphere",), "no distance has a temperature, pressure and humidity to apply")
    usable = observations.reason.codes < 0
    observations.flag(log, recorded & usable & (gaps > 0), "the correction needs temperature, pressure and humidity")
    if np.any(bare := electronic & usable & ~recorded):
        log.doubt(
            f"No weather is given for {counted(np.count_nonzero(bare), 'distance')}, which go uncorrected; "
            f"the first is {observations.describe(int(np.argmax(bare)))}."
        )
    correction = np.zeros(len(observations))
    for number, (name, entry) in enumerate(instruments.items()):
        rows = electronic & (gaps == 0) & (instrument == number)
        c, d = atmosphere.constants(entry)
        if c is not None and d is not None:
            correction[rows] = (
                observations.value[rows] * 1e-6 * (c - atmosphere.refractivity(d, *weather_of(observations, rows)))
            )
        elif rows.any():
            cause = "the atmospheric correction needs wavelength and reference_index, or atmosphere_c and atmosphere_d"
            settings.refuse(log, ("instruments", name), cause)
    return {"atmosphere": correction}
