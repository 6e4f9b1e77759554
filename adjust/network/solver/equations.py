"""The observation equations of the readings in use: their unknowns, and their linearisation."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse, wrap
from adjust.core.symbolic import compact
from adjust.core.system import System
from adjust.network.model.control import Learnt
from adjust.network.model.error_terms import Evaluated, constant
from adjust.network.model.errors import EVERYWHERE, ON_ONE_LINE, Basis, Effect
from adjust.network.model.kinds import KindModel
from adjust.network.model.model import Model
from adjust.network.model.observations import take
from adjust.network.model.sights import Sights
from adjust.network.model.survey import Survey
from adjust.progress import phase


@dataclass(frozen=True)
class Linearisation:
    system: System
    # Reduced less computed, which is V at the solution; and the part of it that the sources explain.
    residuals: Floats
    explained: Floats
    corrections: dict[str, Floats]


@dataclass(eq=False)
class _Term:
    """Entries of the design matrix: `factor` × basis for some readings of one kind, a column or a few each."""

    members: Integers | slice
    columns: Integers
    basis: Basis
    factor: Floats | None = None
    # An error's effect adds to the computed value, or to what the sources explain.
    adds_to: str = ""
    slots: Integers | None = None
    # For control: which of its components each member has. The factors are their derivatives.
    held: Integers | None = None
    # For an error that the control has estimated: `factor` is its effect, and the columns are its sources'.
    learnt: Learnt | None = None


@dataclass(frozen=True)
class _Block:
    """The readings of one kind. `rows` are their rows in the design matrix."""

    kind: KindModel
    rows: Integers | slice
    survey_rows: Integers
    ends: Integers
    value: Floats
    hi: Floats
    ht: Floats
    orientation: Integers
    terms: list[_Term]


def observed_components(survey: Survey, rows: Integers) -> Mask:
    """Which coordinates the readings depend on."""
    observed = np.zeros((len(survey.points) + 1, 3), dtype=bool)
    uses = survey.kinds.uses_axis[survey.kind[rows]]
    for axis in range(3):
        observed[survey.ends[:, rows[uses[:, axis]]], axis] = True
    return observed[:-1]


class Equations:
    """Unknowns are coordinates (point by point), orientations, a free control's motions, parameters and sources.

    Their values, the state, are changes from `start`, which is relative to `origin`.
    """

    def __init__(self, model: Model, rows: Integers, start: Floats, origin: Floats) -> None:
        self.model, self.rows, self.start, self.origin = model, rows, start, origin
        survey = model.survey
        self.observed = observed_components(survey, rows)
        self.free = self.observed & ~survey.points.fixed
        self.coordinate_count = int(np.count_nonzero(self.free))
        self.column = np.full(self.free.shape, -1, dtype=np.int32)
        self.column[self.free] = np.arange(self.coordinate_count)
        directions = rows[survey.orientation[rows] >= 0]
        sets, first = np.unique(survey.orientation[directions], return_index=True)
        # The first reading of each direction set.
        self.set_rows = directions[first]
        self.orientations = slice(self.coordinate_count, self.coordinate_count + len(sets))
        self.first_parameter = self.orientations.stop + len(model.control.motions)
        self.motions = slice(self.orientations.stop, self.first_parameter)
        self.unknowns = self.first_parameter + len(model.parameters)
        self.size = self.unknowns + len(model.sources.label)
        self.whitening, self.sights = survey.whitening(rows), Sights(survey)
        self._control_columns = np.r_[self.motions, self.unknowns + model.control.errors]
        identities = model.sources.identities
        self._learnt_sources = {identities[key]: key for key in model.control.learnt if key in identities}
        with phase("assembly"):
            kinds = survey.kind[rows]
            self._blocks = [
                self._block(code, kinds == code, sets) for code in np.flatnonzero(np.bincount(kinds)).tolist()
            ]
            self._lay_out()

    def _block(self, code: int, chosen: Mask, sets: Integers) -> _Block:
        model, survey, kind = self.model, self.model.survey, self.model.survey.kinds[code]
        own = self.rows[chosen]
        ends = survey.ends[:, own]
        terms = []
        controlled = np.full(self.free.size, -1)
        controlled[model.control.components] = np.arange(len(model.control.components))
        for end in range(len(kind.ends)):
            for axis in kind.axes:
                columns = self.column[ends[end], axis]
                members = _members(columns >= 0)
                terms.append(_Term(members, columns[members], (end, axis)))
                if len(model.control.components):
                    component = controlled[3 * ends[end] + axis]
                    held = np.flatnonzero(component >= 0)
                    columns = np.broadcast_to(self._control_columns, (len(held), len(self._control_columns)))
                    terms.append(_Term(held, columns, (end, axis), held=component[held]))
        orientation = self.coordinate_count + sets.searchsorted(survey.orientation[own if kind.oriented else own[:0]])
        if kind.oriented:
            terms.append(_Term(slice(None), orientation, constant, np.broadcast_to(-1.0, len(own))))

        member = np.full(len(survey.kind), -1)
        member[own] = np.arange(len(own))

        def add(effect: Effect, first_column: int, adds_to: str, key: str | None = None) -> None:
            members = member[effect.rows]
            inside = np.flatnonzero(members >= 0)
            if len(inside):
                columns = (first_column + take(effect.error, inside)).astype(np.int32)
                whole, learnt = len(inside) == len(own), None
                if key:
                    estimate, loadings = model.control.learnt[key]
                    learnt = Learnt(estimate, loadings[loadings != 0])
                    columns = self.unknowns + model.control.errors[loadings != 0]
                    columns = np.broadcast_to(columns, (len(inside), len(columns)))
                terms.append(
                    _Term(
                        slice(None) if whole else members[inside],
                        columns,
                        effect.basis,
                        take(effect.factor, inside),
                        adds_to,
                        learnt=learnt,
                    )
                )

        for number, parameter in enumerate(model.parameters):
            for effect in parameter.effects:
                add(effect, self.first_parameter + number, "computed")
        for effect in model.sources.effects:
            add(effect, self.unknowns, "explained", self._learnt_sources.get(next(iter(effect.error), -1)))
        for key, parameter in model.control.parameters:
            for effect in parameter.effects:
                add(effect, self.unknowns, "explained", key)
        hi, ht = take(survey.hi, own), take(survey.ht, own)
        # An observed position is reduced to the origin, which keeps its digits.
        value = survey.value[own] - (self.origin[kind.axes[0]] if kind.name == "coordinate" else 0)
        return _Block(kind, _members(chosen), own, ends, value, hi, ht, orientation, terms)

    def _lay_out(self) -> None:
        """Fix the CSR structure once. It follows from who sees whom, whatever the values."""
        filled = np.zeros(len(self.rows), dtype=np.int32)
        every = np.arange(len(self.rows))
        placed = []
        for block in self._blocks:
            for term in block.terms:
                rows = every[block.rows][term.members]
                placed.append((term, rows, filled[rows]))
                filled[rows] += term.columns.shape[1] if term.columns.ndim == 2 else 1
        pointers = np.r_[0, np.cumsum(filled, dtype=np.int64)]
        self._pointers = pointers.astype(np.int32 if pointers[-1] < 2**31 else np.int64)
        self._indices = np.empty(pointers[-1], dtype=self._pointers.dtype)
        for term, rows, offsets in placed:
            term.slots = self._pointers[rows] + offsets
            if term.columns.ndim == 2:
                term.slots = term.slots[:, None] + np.arange(term.columns.shape[1])
            self._indices[term.slots] = term.columns

    def displaced(self, state: Floats, model: Model | None = None) -> tuple[Floats, Floats]:
        """The change of each of the control's components, and its derivatives by its motions and errors.

        Another `model` is one with the same control, that holds points which this one has released.
        """
        control, points = (model or self.model).control, (model or self.model).survey.points
        given = np.nan_to_num(points.given[control.components // 3] - control.motions.centre)
        return control.displaced(given, state[self.motions], state[self.unknowns + control.errors])

    def held_at(self, state: Floats, model: Model | None = None) -> tuple[Floats, Sparse]:
        """The same for all coordinates (3·point + axis), with the derivatives by the state."""
        components, own = (model or self.model).control.components, self._control_columns
        change = np.zeros(self.free.size)
        change[components], derivatives = self.displaced(state, model)
        entries = derivatives.ravel(), (np.repeat(components, len(own)), np.tile(own, len(components)))
        return change, sparse.csr_array(entries, shape=(self.free.size, self.size))

    def mapping_at(self, state: Floats) -> Sparse:
        """The derivatives of all coordinates by the state."""
        count = self.coordinate_count
        entries = np.ones(count), (np.flatnonzero(self.free), np.arange(count))
        free = sparse.csr_array(entries, shape=(self.free.size, self.size))
        return compact(free + self.held_at(state)[1] if len(self.model.control.components) else free)

    @cached_property
    def mapping(self) -> Sparse:
        """Those at the start. Only the motions of a free control change them."""
        return self.mapping_at(np.zeros(self.size))

    def moved(self, state: Floats) -> Floats:
        """The change of each point from the start."""
        change = np.zeros(self.free.shape)
        change[self.free] = state[: self.coordinate_count]
        change.ravel()[self.model.control.components] = self.displaced(state)[0]
        return change

    def coordinates(self, state: Floats) -> Floats:
        return self.start + self.moved(state)

    def learnt(self, keys: list[str]) -> tuple[Floats, Sparse]:
        """Errors that the control has estimated, as `estimates + functions @ state`."""
        control = self.model.control
        loadings = np.array([control.learnt[key].loadings for key in keys]).reshape(len(keys), len(control.errors))
        row, column = np.nonzero(loadings)
        entries = -loadings[row, column], (row, self.unknowns + control.errors[column])
        return np.array([control.learnt[key].estimate for key in keys]), sparse.csr_array(
            entries, (len(keys), self.size)
        )

    def shared_errors(self, sources: Integers) -> tuple[Floats, Sparse]:
        """The errors that these sources stand for, in units of their stated sigmas, as `offsets + functions @ state`.

        Each is its own unknown, unless the control has estimated it.
        """
        earlier = np.isin(sources, list(self._learnt_sources))
        estimates, functions = self.learnt([self._learnt_sources[source] for source in sources[earlier]])
        place = sparse.eye_array(len(sources), format="csc")[:, earlier]
        own = np.flatnonzero(~earlier)
        units = sparse.csr_array((np.ones(len(own)), (own, self.unknowns + sources[own])), (len(sources), self.size))
        return place @ estimates, sparse.csr_array(units + place @ functions)

    def point_rows(self) -> Sparse:
        """A row for each point over its unknowns, which puts the point's whole block on the pattern."""
        pointers = np.r_[0, np.cumsum(self.free.sum(axis=1))]
        count = self.coordinate_count
        return compact(
            sparse.csr_array((np.ones(count, np.float32), np.arange(count), pointers), (len(self.free), self.size))
        )

    def positions(self) -> Floats | None:
        """Where each unknown lies in the plane, for the ordering; None if many points have no such place."""
        survey = self.model.survey
        point = np.r_[
            np.nonzero(self.free)[0],
            survey.ends[0, self.set_rows],
            [EVERYWHERE] * (self.unknowns - self.motions.start),
            self.model.sources.point,
        ].astype(int)
        plan = self.start[np.maximum(point, 0), :2]
        plan[point == EVERYWHERE], plan[point == ON_ONE_LINE] = np.nan, np.inf
        plan[np.isnan(plan[:, 1])] = np.nan
        return None if np.count_nonzero(np.isnan(plan[point >= 0, 0])) > 100 else plan

    def initial_state(self) -> Floats:
        """No change from the start, and each orientation from the median of its directions."""
        state = np.zeros(self.size)
        for block in self._blocks:
            if block.kind.oriented:
                with np.errstate(divide="ignore", invalid="ignore"):
                    zero = wrap(block.kind.function(*self._ends(block, self.start))[0] - block.value)
                number = block.orientation - self.coordinate_count
                mean = np.arctan2(np.bincount(number, np.sin(zero)), np.bincount(number, np.cos(zero)))
                order = np.lexsort((wrap(zero - mean[number]), number))
                counts = np.bincount(number)
                state[self.orientations] = zero[order[np.cumsum(counts) - (counts + 1) // 2]]
        return state

    def _ends(self, block: _Block, coordinates: Floats) -> list[Floats]:
        columns = np.ascontiguousarray(coordinates[:, block.kind.axes].T)
        positions = [columns.take(block.ends[end], axis=1) for end in range(len(block.kind.ends))]
        if block.kind.mounted and 2 in block.kind.axes:
            positions[0][-1] += block.hi
            for target in positions[1:]:
                target[-1] += block.ht
        elif len(positions) == 1 and not block.kind.component:
            positions[0] += self.origin[list(block.kind.axes), None]
        return positions

    def linearise(self, state: Floats) -> Linearisation:
        with phase("assembly"), np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return self._linearise(state)

    def _linearise(self, state: Floats) -> Linearisation:
        coordinates, by_control = self.coordinates(state), self.displaced(state)[1]
        scene = self.model.earth.place(coordinates, self.origin)
        count = len(self.rows)
        data = np.empty(len(self._indices))
        residuals, explained = np.empty(count), np.zeros(count)
        corrections: dict[str, Floats] = {}
        for block in self._blocks:
            kind, arguments = block.kind, self._ends(block, coordinates)
            if kind.geocentric:
                arguments.append(scene.geocentric_axes(block.ends)[:, :, "xyz".index(kind.component)].T)
            flat, gradients = kind.function(*arguments)
            reduced = block.value
            for name, correction in scene.corrections(kind, block.ends, block.hi, block.ht, flat).items():
                corrections.setdefault(name, np.zeros(count))[block.rows] = correction
                reduced = reduced + correction
            if moves := [term for term in block.terms if term.adds_to == "computed" and isinstance(term.basis, tuple)]:
                # An estimated height or centring moves its end. It can be metres, where its gradient would not serve.
                for term in moves:
                    end, axis = cast(tuple[int, int], term.basis)
                    arguments[end][kind.axes.index(axis), term.members] += (
                        cast(Floats, term.factor) * state[term.columns]
                    )
                flat, gradients = kind.function(*arguments)
            sums = {
                "computed": flat - state[block.orientation] if kind.oriented else flat.copy(),
                "explained": np.zeros(len(flat)),
            }
            known = np.zeros(len(flat))
            for term in block.terms:
                if isinstance(term.basis, tuple):
                    values = gradients[term.basis[0]][kind.axes.index(term.basis[1])][term.members]
                else:
                    # An estimated scale multiplies the length; a shared one, the whole computed reading.
                    computed = flat if term.adds_to == "computed" else sums["computed"]
                    readings = Evaluated(kind, computed, block.ends, scene, block.survey_rows, self.sights)
                    values = term.basis(readings)[term.members]
                if term.factor is not None:
                    values = values * term.factor
                if term.held is not None:
                    data[term.slots] = values[:, None] * by_control[term.held]
                    continue
                if term.learnt:
                    # The earlier estimate is a correction, and its error is what the sources explain.
                    known[term.members] -= values * term.learnt.estimate
                    data[term.slots] = values[:, None] * -term.learnt.loadings
                    sums["explained"][term.members] -= values * (term.learnt.loadings @ state[term.columns[0]])
                    continue
                data[term.slots] = values
                if term.adds_to and term not in moves:
                    sums[term.adds_to][term.members] += values * state[term.columns]
            if known.any():
                corrections.setdefault("control", np.zeros(count))[block.rows] = known
                reduced = reduced + known
            misclosure = reduced - sums["computed"]
            residuals[block.rows] = wrap(misclosure) if kind.quantity == "angle" else misclosure
            explained[block.rows] = sums["explained"]
        design = sparse.csr_array((data, self._indices, self._pointers), shape=(count, self.size))
        return Linearisation(System(design, self.unknowns, self.whitening), residuals, explained, corrections)


def _members(chosen: Mask) -> Integers | slice:
    return slice(None) if chosen.all() else np.flatnonzero(chosen).astype(np.int32)
