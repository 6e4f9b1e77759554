"""A planned survey as a `Network` whose readings are computed from the rough coordinates, free of error."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from adjust.arrays import Floats, Mask, any_column
from adjust.exceptions import InputError, Log, listing
from adjust.network.build import build_model, checked_content
from adjust.network.input.content import Content
from adjust.network.model.errors import errors_of
from adjust.network.model.faces import TWO
from adjust.network.model.model import Model
from adjust.network.model.observations import Observations
from adjust.network.model.settings import Settings
from adjust.network.network import Network, network_of, parts_of
from adjust.network.results.result import Result
from adjust.network.solver.equations import Equations, observed_components

NOT_PICKED = "candidate not picked"


@dataclass(frozen=True)
class Draft:
    """The plan's readings together with all candidates. `candidate` marks the latter."""

    network: Network
    candidate: Mask

    def predict(self, picked: Mask) -> Result:
        """The ordinary adjustment of the plan with these candidates."""
        return self.with_only(picked).adjust(variance="apriori")

    def with_only(self, picked: Mask) -> Network:
        content, model = parts_of(self.network)
        passed = self.candidate & ~picked
        count = int(passed.sum())
        observations = model.survey.observations.left_out(passed, NOT_PICKED)
        model = replace(model, survey=replace(model.survey, observations=observations), passed_over=count)
        return network_of(content, _without_setups(model, passed) if passed.any() else model)


def _without_setups(model: Model, rows: Mask) -> Model:
    """These readings must not count in how a tripod is centred, as they would if the instrument stood on it."""
    sources = errors_of(replace(model.survey, ends=np.where(rows, -1, model.survey.ends)), Log())[0]
    earlier = model.sources
    sources.named = {name: error for name, error in sources.named.items() if name in earlier.named}
    identities = {error: identity for identity, error in earlier.identities.items()}
    errors = [sources.single(earlier.names[earlier.label[k]], identities[k]) for k in model.control.errors.tolist()]
    return replace(model, sources=sources, control=replace(model.control, errors=np.array(errors, dtype=int)))


def content_of(network: Network) -> tuple[Content, Settings]:
    """What a network was made from, as a plan that candidates can be added to."""
    content, model = parts_of(network)
    own = {name: copy.copy(getattr(content, name)) for name in ("observations", "paths", "checksums")}
    return replace(content, log=content.log.copy(), planned=True, **own), model.survey.settings


def draft_of(content: Content, settings: Settings, planned: int) -> Draft:
    """The first `planned` observations are the plan, and the rest are candidates."""
    observations = Observations.concatenate(content.observations)
    count = len(observations)
    if not np.isnan(observations.value).all():
        content.log.note("The values in the input are ignored: a plan takes every line from the coordinates.")
    if settings.variance != "apriori":
        content.log.note("The input asks for a posteriori sigmas, but those of a plan are always a priori.")
    # The weather of the day is not known yet, and its correction changes no sigma.
    settings = replace(settings, atmosphere="applied", variance="apriori")

    # Stand-ins give the structure. The second pass has the true lengths, on which sigmas and certificates depend.
    values = np.where(observations.kinds.electronic[observations.kind], 100.0, 1.0)
    for _ in range(2):
        content = checked_content(replace(content, observations=[_as_read(observations, values)]), settings)
        model = build_model(content, settings)
        observations, misclosures = content.observations[0], _misclosures(model)
        values = values - misclosures[:count]
    model = replace(model, survey=replace(model.survey, value=model.survey.value - misclosures))
    row = np.arange(len(misclosures))
    candidate = (row >= planned) & (row < count)
    _refuse_tied_candidates(model.survey.observations, candidate)
    return Draft(network_of(content, model), candidate)


def _as_read(observations: Observations, values: Floats) -> Observations:
    """The values in each reading's own face, on which the errors of the instrument's axes depend."""
    kinds, kind, two = observations.kinds, observations.kind, observations.face == TWO
    values = np.where(two & kinds.oriented[kind], values + np.pi, values)
    return replace(observations, value=np.where(two & kinds.named("zenith")[kind], 2 * np.pi - values, values))


def _misclosures(model: Model) -> Floats:
    """Each reading less what the given coordinates make of it, with every reduction."""
    survey, log = model.survey, Log()
    points, rows = survey.points, np.flatnonzero(survey.observations.reason.codes < 0)
    misclosures = np.zeros(len(survey.kind))
    if not len(rows):
        return misclosures
    lacking = observed_components(survey, rows) & np.isnan(points.given)
    for what, axes in (("east and north", [0, 1]), ("heights", [2])):
        if (marks := any_column(lacking[:, axes])).any():
            cause = f"a plan needs rough coordinates, and there are no {what} for {listing(points.id[marks], 30)}"
            needing = (
                np.r_[marks, False][survey.ends[:, rows]].any(axis=0)
                & survey.kinds.uses_axis[survey.kind[rows], axes[0]]
            )
            first = rows[np.argmax(needing)]
            log.refuse(f"{cause}. Give them in the table of points", *survey.observations.place(first))
    log.raise_any()

    equations = Equations(model, rows, points.given, np.zeros(3))
    linearisation = equations.linearise(equations.initial_state())
    broken = np.zeros(len(survey.kind), dtype=bool)
    broken[rows] = ~np.isfinite(linearisation.system.design.sum(axis=1))
    broken[rows] |= survey.kinds.electronic[survey.kind[rows]] & (survey.value[rows] - linearisation.residuals < 1e-9)
    # A plumb zenith angle is left out with a warning, and the adjustment names a height that a reduction lacks.
    broken[rows] &= np.isfinite(linearisation.residuals) & ~survey.kinds.vertical[survey.kind[rows]]
    survey.observations.flag(log, broken, "the ends of this line have the same rough position")
    log.raise_any()
    misclosures[rows] = np.nan_to_num(linearisation.residuals)
    return misclosures


def _refuse_tied_candidates(observations: Observations, candidate: Mask) -> None:
    """Candidates are weighed one row of the table at a time."""
    first, second = observations.correlation.row, observations.correlation.col
    apart = (observations.line[first] != observations.line[second]) | ~candidate[first]
    tied = second[candidate[second] & apart]
    if len(tied):
        raise InputError(
            "a candidate cannot be correlated with another row; state what they share as a [shared.*] error",
            *observations.place(tied[0]),
        )
