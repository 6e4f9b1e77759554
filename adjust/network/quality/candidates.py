"""The mistakes that reach several readings, each as up to three columns like those of a source.

Single readings, vectors and control points have their own tests, which come from the selected inverse. These need
solves, so in a large network they are formed only about the points where the residuals are worst.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from adjust.arrays import Floats, Integers, Mask, Sparse, number_rows
from adjust.network.model.control import Control
from adjust.network.model.error_terms import ERRORS, constant
from adjust.network.model.errors import Basis, Effect, Parameter, Sources, mountings
from adjust.network.quality.mistakes import Mistake
from adjust.network.quality.outlier_tests import Screening
from adjust.network.solver.equations import Equations

# Points that are always looked at, and places in each round of directions where the circle may have been disturbed.
_POINTS, _BREAKS = 200, 3


class Candidates:
    """Row 3k + i of `effects` is what error i of candidate k does to the readings in use."""

    def __init__(self, screening: Screening) -> None:
        self._screening, self._equations = screening, screening.solver.equations
        self._survey = survey = self._equations.model.survey
        self.kinds: list[str] = []
        self._points: list[int] = []
        self._subjects: dict[int, str] = {}
        self._terms: list[Effect] = []
        self._watched = self._worst_points()
        rows = self._equations.rows
        rows = rows[self._watched[survey.ends[:, rows]].any(axis=0) & survey.kinds.mounted[survey.kind[rows]]]
        if len(rows):
            self._add_pointings(rows)
            self._add_tripods(rows)
            self._add_prisms(rows[survey.kinds.electronic[survey.kind[rows]]])
            self._add_circles(rows[(survey.orientation[rows] >= 0) & self._watched[survey.ends[0, rows]]])
        local = self._columns(self._terms, rows, screening.solution.state)
        first = len(self._terms)
        self._add_shared()
        shared = self._columns(self._terms[first:], self._equations.rows, screening.solution.state)
        local.resize(shared.shape)
        self.effects: Sparse = local + shared

    def _worst_points(self) -> Mask:
        """The extra last entry stands for an absent end."""
        ends, count = self._survey.ends[:, self._equations.rows], len(self._survey.points)
        watched = np.arange(count + 1) < count
        if count > _POINTS:
            squares = np.nan_to_num(self._screening.readings.w**2)
            total, checked = (
                np.bincount(ends.ravel() + 1, np.tile(values, 3), count + 1)[1:] for values in (squares, squares > 0)
            )
            watched[np.argsort((checked - total) / np.sqrt(checked + 1))[_POINTS:]] = False
            watched[ends[:, self._screening.suspects]] = True
            watched[-1] = False
        return watched

    def _number(self, kind: str, group: Integers, point: Integers, distinct: Integers | None = None) -> Integers:
        """A new candidate for each watched group that has several `distinct`. Returns each entry's, or −1."""
        group, first = number_rows(group)
        wanted = self._watched[point[first]]
        if distinct is not None:
            wanted &= np.bincount(group[number_rows(group, distinct)[1]], minlength=len(first)) > 1
        number = np.where(wanted, len(self.kinds) + np.cumsum(wanted) - 1, -1)
        self.kinds += [kind] * int(wanted.sum())
        self._points += point[first[wanted]].tolist()
        return np.asarray(number[group])

    def _act(
        self, rows: Integers, number: Integers, slot: Integers | int, basis: Basis, factor: Floats | float = 1.0
    ) -> None:
        if (chosen := number >= 0).any():
            self._terms.append(
                Effect(rows[chosen], (3 * number + slot)[chosen], np.broadcast_to(factor, len(rows))[chosen], basis)
            )

    def _add_pointings(self, rows: Integers) -> None:
        survey = self._survey
        rows = rows[survey.kinds.slot[survey.kind[rows]] < 0]
        rows = rows[np.argsort(survey.observations.pointing[rows], kind="stable")]
        pointing = survey.observations.pointing[rows]
        slot = np.arange(len(rows)) - pointing.searchsorted(pointing)
        rows, pointing, slot = rows[slot < 3], pointing[slot < 3], slot[slot < 3]
        point = np.where(self._watched[survey.ends[0, rows]], survey.ends[0, rows], survey.ends[1, rows])
        self._act(rows, self._number("pointing", pointing, point, rows), slot, constant, survey.sigma[rows])

    def _add_tripods(self, rows: Integers) -> None:
        """A tripod off its mark, a sight to something else, and a wrong height of an instrument or of a target."""
        survey = self._survey
        end, row, tripod, _ = mountings(survey, rows)
        point, uses = survey.ends[end, row], survey.kinds.uses_axis[survey.kind[row]]
        pointing = np.where(
            survey.kinds.slot[survey.kind[row]] < 0,
            survey.observations.pointing[row],
            -1 - survey.observations.line[row],
        )
        line = number_rows(survey.setup[row], survey.ends[1, row], survey.ends[2, row])[0]
        occupied = np.isin(tripod, tripod[end == 0])
        raised, height = uses[:, 2], np.where(end == 0, survey.hi[row], survey.ht[row])
        is_vector = survey.kinds.slot[survey.kind[row]] >= 0

        def add(kind: str, chosen: Mask, group: Integers, distinct: Integers | None, axes: tuple[int, ...]) -> None:
            number = np.full(len(row), -1)
            among = None if distinct is None else distinct[chosen]
            number[chosen] = self._number(kind, group[chosen], point[chosen], among)
            for which in range(3):
                for axis in axes:
                    # A height that is booked too large raises the computed end above the true one.
                    acting, sign = (end == which) & uses[:, axis], -1.0 if axes == (2,) else 1.0
                    self._act(row[acting], number[acting], axis, (which, axis), sign)

        add("centring", occupied, tripod, line, (0, 1))
        add("target centring", ~occupied, tripod, np.where(end == 2, -row, pointing), (0, 1))
        add("target", (end == 1) & ~is_vector & (survey.ends[2, row] < 0), line, pointing, (0, 1, 2))
        add("hi", raised & (end == 0), number_rows(tripod, height)[0], line, (2,))
        add("ht", raised & (end > 0) & ~is_vector, number_rows(line, height)[0], None, (2,))
        add("standing ht", raised & (end > 0), number_rows(point, height)[0], survey.setup[row], (2,))

    def _add_prisms(self, rows: Integers) -> None:
        """A wrong constant on one line, at one set-up, or on a prism that stays on its point."""
        survey = self._survey
        (station, target), setup = survey.ends[:2, rows], survey.setup[rows]
        self._act(rows, self._number("prism", number_rows(setup, target)[0], target, rows), 0, constant)
        self._act(rows, self._number("set-up prism", setup, station, target), 0, constant)
        self._act(rows, self._number("standing prism", target, target, setup), 0, constant)

    def _add_circles(self, rows: Integers) -> None:
        """All directions from some break to the end of their set have turned. Only the likeliest breaks are formed."""
        survey, tests = self._survey, self._screening.readings
        rows = rows[np.argsort(survey.orientation[rows], kind="stable")]
        places, sets = self._equations.rows.searchsorted(rows), survey.orientation[rows]
        first, last = sets.searchsorted(sets), sets.searchsorted(sets, "right")
        variance = np.nan_to_num(tests.variance[places])
        scores, sums = (np.r_[0, np.cumsum(values)] for values in (tests.scores[places] * (variance > 0), variance))
        own = np.arange(len(rows))
        before, after = sums[own] - sums[first], sums[last] - sums[own]
        possible = np.flatnonzero((variance > 0) & (before > 1e-6 * after) & (own - first > 1) & (last - own > 1))
        squares = (scores[last] - scores[own])[possible] ** 2 * (1 / before[possible] + 1 / after[possible])
        possible = possible[np.lexsort((-squares, sets[possible]))]
        turn = np.arange(len(possible)) - sets[possible].searchsorted(sets[possible])
        for breaks in (possible[turn == k] for k in range(_BREAKS)):
            start = np.full(len(rows), len(rows))
            start[first[breaks]] = breaks
            turned = rows[own >= start[first]]
            self._act(turned, self._number("circle", survey.orientation[turned], survey.ends[0, turned]), 0, constant)

    def _add_shared(self) -> None:
        """Each instrument's errors, with a sigma or without; each error that a project names; each reflector."""
        survey, model = self._survey, self._equations.model
        estimated = {parameter.name.removesuffix("_error") for parameter in model.parameters}
        used = np.zeros(len(survey.kind), dtype=bool)
        used[self._equations.rows] = True

        def add(kind: str, subject: str, reached: Mask, basis: Basis) -> None:
            rows = np.flatnonzero(reached & used)
            if len(rows) > 2 and subject not in estimated:
                self._subjects[len(self.kinds)] = subject
                self._act(rows, np.full(len(rows), len(self.kinds)), 0, basis)
                self.kinds.append(kind)
                self._points.append(-1)

        for error, term in ERRORS.items():
            if term.of_instrument:
                for number, name in enumerate(survey.instruments):
                    add("shared", f"{name}.{error}", term.rows(survey) & (survey.instrument == number), term.column)
            elif model.earth.curvature:
                add("shared", error, term.rows(survey), term.column)
        for effect in model.sources.effects:
            name = model.sources.names[model.sources.label[effect.error[0]]] if len(effect.rows) else ""
            if name.rpartition(".")[0] in survey.settings.shared:
                add("shared", name, np.isin(np.arange(len(used)), effect.rows), effect.basis)
        reflector, distances = survey.observations.reflector, survey.kinds.electronic[survey.kind] & used
        for code, name in enumerate(reflector.categories[:50]):
            if np.any(distances & (reflector.codes != code)):
                add("reflector", name, distances & (reflector.codes == code), constant)

    def _columns(self, terms: list[Effect], rows: Integers, state: Floats) -> Sparse:
        """The terms, evaluated as if they were the only sources of these readings."""
        equations, count = self._equations, 3 * len(self.kinds)
        if not terms:
            return sparse.csr_array((count, len(equations.rows)))
        survey = replace(self._survey, points=replace(self._survey.points, fixed=np.ones_like(equations.free)))
        sources = Sources(terms, label=np.zeros(count, dtype=int))
        bare = replace(equations.model, survey=survey, sources=sources, parameters=[], control=Control.none())
        alone = Equations(bare, rows, equations.coordinates(state), equations.origin)
        found = alone.linearise(np.zeros(alone.size)).system.design.T.tocsr()[alone.unknowns :]
        places = equations.rows.searchsorted(rows)[found.indices]
        return sparse.csr_array((np.nan_to_num(found.data), places, found.indptr), (count, len(equations.rows)))

    def _earlier_break(self, circle: Mistake) -> tuple[Mistake, ...]:
        """Side shots just before the break may have turned too, and nothing would show it."""
        rows, sets = self._equations.rows, self._survey.orientation
        places = np.flatnonzero((sets[rows] == sets[circle.rows[0]]) & (rows < circle.rows[0]))
        last = places[~np.isnan(self._screening.readings.variance[places])].max(initial=-1)
        doubtful = rows[places[places > last]].tolist()
        return (replace(circle, rows=(*doubtful, *circle.rows)),) if doubtful else ()

    def mistake(self, number: int, checked: Floats) -> Mistake:
        """The columns of `checked` span those of its errors that the readings can tell."""
        kind, subject, survey = self.kinds[number], self._subjects.get(number, ""), self._survey
        own = self.effects[3 * number : 3 * number + 3]
        rows = self._equations.rows[np.unique(own.indices)]
        mistake = Mistake(kind, tuple(rows.tolist()), self._points[number], subject=subject)
        if kind in ("pointing", "target"):
            return mistake
        if kind == "circle":
            mistake = replace(mistake, rivals=self._earlier_break(mistake))
        slots = np.flatnonzero(np.diff(own.indptr))
        whole = checked.shape[1] == len(slots)
        directions = np.eye(3)[:, slots] if whole else checked / np.linalg.norm(checked, axis=0)
        terms = [(term, np.flatnonzero(term.error // 3 == number)) for term in self._terms]
        term = ERRORS.get(subject.rpartition(".")[2]) if kind == "shared" else None
        angular = survey.kinds.angular[survey.kind[rows]].all() and not isinstance(
            next(t for t, on in terms if len(on)).basis, tuple
        )
        unit = "1" if term and term.unit == "1" else "rad" if angular else "m"
        place = subject or "{}:{}".format(*survey.observations.place(rows[0]))
        parameters = []
        for k, direction in enumerate(directions.T):
            effects = [
                Effect(term.rows[on], 0 * on, term.factor[on] * direction[term.error[on] % 3], term.basis)
                for term, on in terms
                if len(on)
            ]
            name = f"{kind}:{place}" + ("" if len(slots) == 1 else f".{'enh'[slots[k]] if whole else k + 1}")
            parameters.append(Parameter(name, unit, tuple(effects), is_mistake=True))
        return replace(mistake, parameters=tuple(parameters), directions=directions)
