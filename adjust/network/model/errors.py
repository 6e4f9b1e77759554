"""The shared errors and estimated errors of a survey, as effects on its readings."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from adjust.arrays import Floats, Integers, Mask, any_column, number_rows
from adjust.exceptions import Log, listing
from adjust.network.model import atmosphere
from adjust.network.model.certificate import SCALE
from adjust.network.model.error_terms import ERRORS, INSTRUMENT_ERRORS, Column, constant, proportional
from adjust.network.model.line_errors import line_errors, line_sigmas
from adjust.network.model.settings import Shared
from adjust.network.model.survey import Survey, weather_of
from adjust.network.model.unasked import unasked_errors

# What an effect's factor multiplies: a column, or the gradient at (end, axis).
Basis: TypeAlias = Column | tuple[int, int]
# In place of a source's point: it has none, or it belongs to the readings of one line.
EVERYWHERE, ON_ONE_LINE = -1, -2


@dataclass(frozen=True)
class Effect:
    """Reading `rows[i]` changes by `factor[i]` × basis for each unit of error number `error[i]`."""

    rows: Integers
    error: Integers
    factor: Floats
    basis: Basis


@dataclass(frozen=True)
class Parameter:
    name: str
    unit: str
    effects: tuple[Effect, ...]
    # The shared error that this estimate replaces.
    replaced_sigma: float = 0.0
    # It stands for a mistake that was found, and is no part of the user's model.
    is_mistake: bool = False


@dataclass(frozen=True)
class Named:
    """An error that a user knows by name: Σ `sizes`·source over the sources `errors`, in `unit`."""

    errors: Integers
    sizes: Floats
    unit: str


@dataclass
class Sources:
    """Independent errors of unit variance. Each has a name in budgets, and a point if it is local to one."""

    effects: list[Effect] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    label: Integers = field(default_factory=lambda: np.zeros(0, dtype=int))
    point: Integers = field(default_factory=lambda: np.zeros(0, dtype=int))
    # Errors that other jobs can have too.
    identities: dict[str, int] = field(default_factory=dict)
    # What a result reports of them.
    named: dict[str, Named] = field(default_factory=dict)

    def add(self, names: list[str], label: Integers, point: Integers) -> Integers:
        """New errors, called `names[label]`. Returns their numbers."""
        self.names += [name for name in dict.fromkeys(names) if name not in self.names]
        first = len(self.label)
        self.label = np.r_[self.label, np.array([self.names.index(name) for name in names], dtype=int)[label]]
        self.point = np.r_[self.point, point]
        return np.arange(first, len(self.label))

    def single(self, name: str, identity: str | None) -> int:
        """One error that is not local, or the one that has this identity already."""
        if identity in self.identities:
            return self.identities[identity]
        error = int(self.add([name], np.array([0]), np.array([EVERYWHERE]))[0])
        if identity:
            self.identities[identity] = error
        return error

    def stated(self, name: str, identity: str | None, sigma: float, unit: str) -> int:
        """As `single`, for an error whose sigma the user has stated. A result reports its estimate."""
        error = self.single(name, identity)
        self.named[name] = Named(np.array([error]), np.array([sigma]), unit)
        return error


def _effect(rows: Integers, error: int, factor: Floats | float, basis: Basis) -> Effect:
    return Effect(rows, np.broadcast_to(error, len(rows)), np.broadcast_to(factor, len(rows)), basis)


def errors_of(survey: Survey, log: Log, place: str = "field") -> tuple[Sources, list[Parameter]]:
    """An instrument's weather sensors are the same only within one `place`: a laboratory has its own."""
    sources, parameters = Sources(), list[Parameter]()
    unasked = set(unasked_errors(survey))
    for number, (name, instrument) in enumerate(survey.instruments.items()):
        own = survey.instrument == number
        for error, term in INSTRUMENT_ERRORS.items():
            sigma = getattr(instrument, f"{error}_sigma") or 0.0
            estimated = error in instrument.estimate or (name, error) in unasked
            if not (sigma or estimated):
                continue
            rows = np.flatnonzero(own & term.rows(survey))
            if estimated and not len(rows) and term.needs:
                log.note(f"The {error} error of '{name}' cannot be estimated, as it measured no {term.reading}.")
            elif estimated and not len(rows):
                survey.settings.refuse(log, ("instruments", name, "estimate"), f"it measured no {term.reading}")
            elif estimated:
                parameters.append(
                    Parameter(f"{name}.{error}_error", term.unit, (_effect(rows, 0, 1.0, term.column),), sigma)
                )
            elif len(rows):
                identity = instrument.serial and f"serial {instrument.serial}/{error}"
                source = sources.stated(f"{name}.{error}", identity, sigma, term.unit)
                sources.effects.append(_effect(rows, source, sigma, term.column))
        if len(distances := np.flatnonzero(own & survey.kinds.electronic[survey.kind])):
            _add_sensors(survey, sources, name, distances, place, log)
            if name in survey.settings.certificates:
                _add_certificate(survey, sources, name, distances)
    if survey.settings.refraction == "estimate":
        term = ERRORS["refraction"]
        effect = _effect(np.flatnonzero(term.rows(survey)), 0, 1.0, term.column)
        parameters.append(Parameter(term.name, term.unit, (effect,)))
    for name, shared in survey.settings.shared.items():
        _add_shared(survey, sources, name, shared, log)
    if survey.settings.centring == "shared":
        add_setups(survey, sources, log)
    _add_lines(survey, sources, log)
    return sources, parameters


def _add_certificate(survey: Survey, sources: Sources, name: str, rows: Integers) -> None:
    """The errors of the certified corrections, each under the identity that it came with, and the drift since."""
    instrument, certificate = survey.instruments[name], survey.settings.certificates[name]
    errors = certificate.corrections
    relative = np.array([quantity == SCALE for quantity in errors.quantities], dtype=bool)
    terms = certificate.terms(survey.observations.value[rows])[:, ~relative]
    for loadings, identity, source in zip(errors.loadings.T, errors.identities, errors.names, strict=True):
        if loadings[~relative].any():
            sources.effects.append(
                _effect(rows, sources.single(source, identity), terms @ loadings[~relative], constant)
            )
        if loadings[relative].any():
            sources.effects.append(_effect(rows, sources.single(source, identity), loadings[relative], proportional))
    # A source of the laboratory means nothing alone in the field, so each correction's whole error is reported.
    acting = np.flatnonzero(errors.loadings.any(axis=0))
    numbers = np.array([sources.single(errors.names[k], errors.identities[k]) for k in acting], dtype=int)
    for quantity, sizes in zip(errors.quantities, errors.loadings[:, acting], strict=True):
        title = f"{name}.certified_{quantity.removesuffix('_correction')}"
        sources.named[title] = Named(numbers, sizes, "1" if quantity == SCALE else "m")
    for error, sigma in (("additive", instrument.additive_drift_sigma), ("scale", instrument.scale_drift_sigma)):
        if sigma:
            identity = f"job {certificate.identity}/{error}_drift"
            drift = sources.stated(f"{name}.{error}_drift", identity, sigma, ERRORS[error].unit)
            sources.effects.append(_effect(rows, drift, sigma, ERRORS[error].column))


def _add_sensors(survey: Survey, sources: Sources, name: str, rows: Integers, place: str, log: Log) -> None:
    instrument = survey.instruments[name]
    for sensor, (word, unit) in enumerate((("thermometer", "K"), ("barometer", "hPa"), ("hygrometer", "%"))):
        sigma = getattr(instrument, f"{word}_sigma")
        if not sigma:
            continue
        weather, d = weather_of(survey.observations, rows), atmosphere.constants(instrument)[1]
        if np.isnan(weather).any() or d is None:
            log.note(
                f"Where '{name}' lacks weather readings or a wavelength, its sensors' effect is that of red "
                "light in air of 15 °C, 1013 hPa and 60 %."
            )
        weather = np.where(np.isnan(weather), np.array(atmosphere.USUAL_WEATHER)[:, None], weather)
        factor = sigma * atmosphere.sensitivity(d or atmosphere.USUAL_D, weather, sensor)
        identity = instrument.serial and f"serial {instrument.serial}/{place} {word}"
        source = sources.stated(f"{name}.{word}", identity, sigma, unit)
        sources.effects.append(_effect(rows, source, factor, proportional))


def _add_shared(survey: Survey, sources: Sources, name: str, shared: Shared, log: Log) -> None:
    path, where = ("shared", name), shared.where or {}
    if shared.additive_sigma is None and shared.scale_sigma is None:
        survey.settings.refuse(log, path, "it needs an additive_sigma or a scale_sigma")
    if name in survey.instruments:
        survey.settings.refuse(log, path, "an instrument has this name, and budgets would mix the two")
    chosen = np.ones(len(survey.kind), dtype=bool)
    for column, wanted in where.items():
        matches = [_matches(survey, column, value) for value in wanted]
        if idle := [f"'{value}'" for value, match in zip(wanted, matches, strict=True) if not match.any()]:
            survey.settings.refuse(log, (*path, "where"), f"no observation has {column} {listing(idle)}")
            return
        chosen &= np.any(matches, axis=0)
    size, dimension = shared.additive_sigma or (0.0, "length")
    for error, sigma, quantity in (("additive", size, dimension), ("scale", shared.scale_sigma, "length")):
        if not sigma:
            continue
        # Without a stated kind, a length means distances. Angles have no such default.
        kinds = (
            (survey.kinds.angular if quantity == "angle" else ~survey.kinds.angular)
            if "kind" in where
            else survey.kinds.electronic & (quantity == "length")
        )
        rows = np.flatnonzero(chosen & kinds[survey.kind])
        if error == "scale":
            rows = rows[~survey.kinds.named("coordinate")[survey.kind[rows]]]
        if not len(rows):
            cause = "it reaches no observation. It applies to distances, unless `where` names another kind"
            survey.settings.refuse(log, (*path, f"{error}_sigma"), cause)
        unit = "rad" if quantity == "angle" else ERRORS[error].unit
        source = sources.stated(f"{name}.{error}", shared.id and f"id {shared.id}/{error}", sigma, unit)
        sources.effects.append(_effect(rows, source, sigma, ERRORS[error].column))


def _matches(survey: Survey, column: str, value: str) -> Mask:
    if column == "kind":
        return survey.kinds.named(value)[survey.kind]
    if column == "instrument":
        return np.array([name == value for name in survey.instruments])[survey.instrument]
    matches: Mask = getattr(survey.observations, {"from": "station", "to": "target"}.get(column, column)) == value
    return matches


def mountings(survey: Survey, rows: Integers) -> tuple[Integers, Integers, Integers, Mask]:
    """For each end of these readings that is on a tripod: the end, its row, the tripod, and if it is named."""
    observations = survey.observations
    end, place = np.nonzero((survey.ends[:, rows] >= 0) & survey.kinds.mounted[survey.kind[rows]])
    row = rows[place]
    # A name means one tripod, whether it carries the instrument or a target. Otherwise each set-up has its own.
    columns = (observations.setup, observations.target_setup, observations.back_setup)
    names = columns[0].categories.union(columns[1].categories).union(columns[2].categories)
    codes = np.array([np.r_[names.get_indexer(column.categories), -1][column.codes[rows]] for column in columns])
    name = codes[end, place]
    return end, row, number_rows(np.where(name >= 0, -1 - name, survey.setup[row]), survey.ends[end, row])[0], name >= 0


def add_setups(survey: Survey, sources: Sources, log: Log) -> None:
    """Centring and measured heights. Each tripod over a mark has one error in each axis."""
    instruments = survey.instruments.values()
    centring = np.array([(entry.centring_sigma, *[entry.target_centring_sigma] * 2) for entry in instruments])
    heights = np.array([entry.height_sigma for entry in instruments])
    if not (centring.any() or heights.any()):
        return
    end, row, tripod, named = mountings(survey, np.arange(len(survey.kind)))
    point, instrument, axes = survey.ends[end, row], survey.instrument[row], survey.kinds.uses_axis[survey.kind[row]]
    if not named[end > 0].all():
        log.note("A target with no `target_setup` is taken as centred once for each set-up that sees it.")

    # Stations come first, so a tripod that ever carried the instrument is centred as one.
    first: Integers = np.unique(tripod, return_index=True)[1]
    sigma = centring[instrument[first], end[first]]
    sigma = np.where(sigma > 0, sigma, _largest(tripod, centring[instrument, end]))
    words = [f"{name}.{word}" for name in survey.instruments for word in ("centring", "target_centring")]
    label = 2 * instrument[first] + (end[first] > 0)
    # A target that one set-up sees has errors that belong to that line alone.
    home = np.where((end > 0) & ~named, ON_ONE_LINE, point)
    _add_local(sources, words, label, home[first], sigma, tripod, end, row, axes, (0, 1))

    # A height is measured anew when the instrument and a target change places, or the pole is extended.
    height = np.where(end == 0, survey.hi[row], survey.ht[row])
    measurement, first = number_rows(tripod, end == 0, height)
    words = [f"{name}.height" for name in survey.instruments]
    sigma = _largest(measurement, heights[instrument])
    _add_local(sources, words, instrument[first], home[first], sigma, measurement, end, row, axes, (2,))


def _add_lines(survey: Survey, sources: Sources, log: Log) -> None:
    """What a set-up's pointings at one target have in common."""
    stated = np.array([any(entry.line_sigma or ()) for entry in survey.instruments.values()])
    if not stated.any():
        return
    sigma = line_sigmas(survey)
    lines = line_errors(survey, np.flatnonzero(sigma > 0))
    instrument = survey.instrument[lines.rows[np.unique(lines.error, return_index=True)[1]]]
    names = list(survey.instruments)
    for idle in np.setdiff1d(np.flatnonzero(stated), instrument).tolist():
        log.warn(
            f"The line_sigma of '{names[idle]}' has no effect: a length acts on distances, and an angle on angles."
        )
    errors = sources.add([f"{name}.line" for name in names], instrument, np.full(len(instrument), ON_ONE_LINE))
    for end in np.unique(lines.back).tolist():
        own = lines.back == end
        rows = lines.rows[own]
        sources.effects.append(Effect(rows, errors[lines.error[own]], lines.sign[own] * sigma[rows], constant))


def _largest(group: Integers, values: Floats) -> Floats:
    largest = np.zeros(group.max(initial=-1) + 1)
    np.maximum.at(largest, group, values)
    return largest


def _add_local(
    sources: Sources,
    words: list[str],
    label: Integers,
    point: Integers,
    sigma: Floats,
    group: Integers,
    end: Integers,
    row: Integers,
    uses: Mask,
    axes: tuple[int, ...],
) -> None:
    """One error for each group and axis. `group`, `end`, `row` and `uses` describe each end of each reading."""
    acts = (sigma[group] > 0) & any_column(uses[:, axes])
    present = np.flatnonzero(np.bincount(group[acts], minlength=len(sigma)))
    errors = sources.add(words, np.repeat(label[present], len(axes)), np.repeat(point[present], len(axes)))
    first_error = np.zeros(len(sigma), dtype=int)
    first_error[present] = errors[:: len(axes)]
    for offset, axis in enumerate(axes):
        for which in range(3):
            chosen = acts & (end == which) & uses[:, axis]
            if chosen.any():
                groups = group[chosen]
                sources.effects.append(Effect(row[chosen], first_error[groups] + offset, sigma[groups], (which, axis)))
