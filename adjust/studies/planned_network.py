"""A planned survey as a `Network` whose readings are computed from the rough coordinates, free of error."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from adjust.arrays import Floats, Mask, any_column
from adjust.exceptions import InputError, Problems, listing
from adjust.network.input.content import Content
from adjust.network.input.observation_table import read_observations
from adjust.network.model import Model
from adjust.network.model.errors import errors_of
from adjust.network.model.kinds import ELECTRONIC, USES_AXIS, named
from adjust.network.model.observations import Observations
from adjust.network.model.settings import Settings
from adjust.network.network import Network
from adjust.network.results.result import Result
from adjust.network.solver.equations import Equations, observed_components
from adjust.tables.labels import labels
from adjust.tables.table import Table

NOT_PICKED = "candidate not picked"


class PlannedContent(Content):
    """Its tables of observations need no values."""

    def add_observations(self, table: Table, settings: Settings) -> None:
        self.observations.append(read_observations(table, settings, planned=True))
        self.heed(table)


@dataclass(frozen=True)
class Draft:
    """The plan's readings together with all candidates. `candidate` marks the latter."""

    network: Network
    candidate: Mask

    def predict(self, picked: Mask) -> Result:
        """The ordinary adjustment of the plan with these candidates."""
        return self.with_only(picked).adjust(variance="apriori")

    def with_only(self, picked: Mask) -> Network:
        network = copy.copy(self.network)
        survey = network._model.survey
        reason = survey.observations.reason
        codes = np.where(self.candidate & ~picked, len(reason.categories), reason.codes.astype(int))
        observations = replace(survey.observations, reason=labels(codes, [*reason.categories, NOT_PICKED]))
        network._model = replace(network._model, survey=replace(survey, observations=observations))
        if np.any(passed := self.candidate & ~picked):
            network._model = _without_setups(network._model, passed)
        return network


def _without_setups(model: Model, rows: Mask) -> Model:
    """These readings must not count in how a tripod is centred, as they would if the instrument stood on it."""
    sources = errors_of(replace(model.survey, ends=np.where(rows, -1, model.survey.ends), notes=[]), Problems())[0]
    earlier = model.sources
    identities = {error: identity for identity, error in earlier.identities.items()}
    errors = [sources.single(earlier.names[earlier.label[k]], identities[k]) for k in model.control.errors.tolist()]
    return replace(model, sources=sources, control=replace(model.control, errors=np.array(errors, dtype=int)))


def content_of(network: Network) -> tuple[PlannedContent, Settings]:
    """What a network was made from. Its weighted control is among the observations by now."""
    model, content = network._model, PlannedContent(**{k: copy.copy(v) for k, v in vars(network._content).items()})
    points, fixed = model.survey.points, model.survey.points.fixed.copy()
    fixed.ravel()[model.control.components] = False
    content.problems = Problems()
    content.points = [replace(points, fixed=fixed, sigma=np.full_like(points.sigma, np.nan))]
    content.observations = [model.survey.observations]
    return content, model.survey.settings


def draft_of(content: Content, settings: Settings, planned: int) -> Draft:
    """The first `planned` observations are the plan, and the rest are candidates."""
    observations = Observations.concatenate(content.observations)
    count = len(observations)
    if not np.isnan(observations.value).all():
        content.notes.append("The values in the input are ignored: a plan takes every line from the coordinates.")
    if settings.variance != "apriori":
        content.notes.append("The input asks for a posteriori sigmas, but those of a plan are always a priori.")
    # The weather of the day is not known yet, and its correction changes no sigma.
    settings = replace(settings, atmosphere="applied", variance="apriori")
    observations = replace(observations, face=np.zeros(count, np.int8))

    # Stand-ins give the structure. The second pass has the true lengths, on which sigmas and certificates depend.
    values = np.where(ELECTRONIC[observations.kind], 100.0, np.pi / 2)
    for _ in range(2):
        network = Network._from_content(replace(content, observations=[replace(observations, value=values)]), settings)
        misclosures = _misclosures(network._model)
        values = values - misclosures[:count]
    network._model.survey.value[:] -= misclosures
    row = np.arange(len(misclosures))
    draft = Draft(network, (row >= planned) & (row < count))
    _refuse_tied_candidates(draft)
    return draft


def _misclosures(model: Model) -> Floats:
    """Each reading less what the given coordinates make of it, with every reduction."""
    survey, problems = model.survey, Problems()
    points, rows = survey.points, np.flatnonzero(survey.observations.reason.codes < 0)
    misclosures = np.zeros(len(survey.kind))
    if not len(rows):
        return misclosures
    lacking = observed_components(survey, rows) & np.isnan(points.given)
    for what, axes in (("east and north", [0, 1]), ("heights", [2])):
        if (marks := any_column(lacking[:, axes])).any():
            cause = f"a plan needs rough coordinates, and there are no {what} for {listing(points.id[marks], 30)}"
            needing = np.r_[marks, False][survey.ends[:, rows]].any(axis=0) & USES_AXIS[survey.kind[rows], axes[0]]
            first = rows[np.argmax(needing)]
            problems.add(f"{cause}. Give them in the table of points", *survey.observations.place(first))
    problems.raise_any()

    equations = Equations(model, rows, points.given, np.zeros(3))
    linearisation = equations.linearise(equations.initial_state())
    broken = np.zeros(len(survey.kind), dtype=bool)
    broken[rows] = ~np.isfinite(linearisation.system.design.sum(axis=1))
    broken[rows] |= ELECTRONIC[survey.kind[rows]] & (survey.value[rows] - linearisation.residuals < 1e-9)
    # A plumb zenith angle is left out with a warning, and the adjustment names a height that a reduction lacks.
    broken[rows] &= np.isfinite(linearisation.residuals) & ~named("zenith")[survey.kind[rows]]
    survey.observations.flag(problems, broken, "the ends of this line have the same rough position")
    problems.raise_any()
    misclosures[rows] = np.nan_to_num(linearisation.residuals)
    return misclosures


def _refuse_tied_candidates(draft: Draft) -> None:
    """Candidates are weighed one row of the table at a time."""
    observations = draft.network._model.survey.observations
    first, second = observations.correlation.row, observations.correlation.col
    apart = (observations.line[first] != observations.line[second]) | ~draft.candidate[first]
    tied = second[draft.candidate[second] & apart]
    if len(tied):
        raise InputError(
            "a candidate cannot be correlated with another row; state what they share as a [shared.*] error",
            *observations.place(tied[0]),
        )
