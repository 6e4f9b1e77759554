"""The observation equations of the readings in use: their unknowns, and their linearisation."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse, wrap
from adjust.core.symbolic import compact
from adjust.core.system import System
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
    """Unknowns are coordinates (point by point), orientations, parameters and then the sources.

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
        self.first_parameter = self.coordinate_count + len(sets)
        self.unknowns = self.first_parameter + len(model.parameters)
        self.size = self.unknowns + len(model.sources.label)
        self.whitening, self.sights = survey.whitening(rows), Sights(survey)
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
                    loadings = model.control.loadings[component[held]]
                    columns = np.broadcast_to(self.unknowns + model.control.errors, loadings.shape)
                    terms.append(_Term(held, columns, (end, axis), -loadings))
        orientation = self.coordinate_count + sets.searchsorted(survey.orientation[own if kind.oriented else own[:0]])
        if kind.oriented:
            terms.append(_Term(slice(None), orientation, constant, np.broadcast_to(-1.0, len(own))))

        member = np.full(len(survey.kind), -1)
        member[own] = np.arange(len(own))

        def add(effect: Effect, first_column: int, adds_to: str) -> None:
            members = member[effect.rows]
            inside = np.flatnonzero(members >= 0)
            if len(inside):
                columns = (first_column + take(effect.error, inside)).astype(np.int32)
                whole = len(inside) == len(own)
                terms.append(
                    _Term(
                        slice(None) if whole else members[inside],
                        columns,
                        effect.basis,
                        take(effect.factor, inside),
                        adds_to,
                    )
                )

        for number, parameter in enumerate(model.parameters):
            for effect in parameter.effects:
                add(effect, self.first_parameter + number, "computed")
        for effect in model.sources.effects:
            add(effect, self.unknowns, "explained")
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

    @cached_property
    def mapping(self) -> Sparse:
        """Changes of all coordinates (3·point + axis) as a function of the state."""
        control = self.model.control
        rows = np.r_[np.flatnonzero(self.free), np.repeat(control.components, len(control.errors))]
        columns = np.r_[
            np.arange(self.coordinate_count), np.tile(self.unknowns + control.errors, len(control.components))
        ]
        values = np.r_[np.ones(self.coordinate_count), -control.loadings.ravel()]
        return compact(sparse.csr_array((values, (rows, columns)), shape=(self.free.size, self.size)))

    def coordinates(self, state: Floats) -> Floats:
        moved: Floats = self.start + (self.mapping @ state).reshape(-1, 3)
        return moved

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
            [EVERYWHERE] * len(self.model.parameters),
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
                state[self.coordinate_count : self.first_parameter] = zero[order[np.cumsum(counts) - (counts + 1) // 2]]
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
        coordinates = self.coordinates(state)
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
            for term in block.terms:
                if isinstance(term.basis, tuple):
                    values = gradients[term.basis[0]][kind.axes.index(term.basis[1])][term.members]
                else:
                    # An estimated scale multiplies the length; a shared one, the whole computed reading.
                    computed = flat if term.adds_to == "computed" else sums["computed"]
                    readings = Evaluated(kind, computed, block.ends, scene, block.survey_rows, self.sights)
                    values = term.basis(readings)[term.members]
                if term.factor is not None:
                    values = (values[:, None] if term.factor.ndim == 2 else values) * term.factor
                data[term.slots] = values
                if term.adds_to and term not in moves:
                    sums[term.adds_to][term.members] += values * state[term.columns]
            misclosure = reduced - sums["computed"]
            residuals[block.rows] = wrap(misclosure) if kind.quantity == "angle" else misclosure
            explained[block.rows] = sums["explained"]
        design = sparse.csr_array((data, self._indices, self._pointers), shape=(count, self.size))
        return Linearisation(System(design, self.unknowns, self.whitening), residuals, explained, corrections)


def _members(chosen: Mask) -> Integers | slice:
    return slice(None) if chosen.all() else np.flatnonzero(chosen).astype(np.int32)
