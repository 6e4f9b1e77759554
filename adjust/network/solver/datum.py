"""The datum defect of a network: the motions that neither observations nor control resist."""

import numpy as np
from scipy import linalg

from adjust.arrays import Floats, Integers, Mask, Sparse, any_column
from adjust.core.covariance import Datum
from adjust.core.factor import independent_rows
from adjust.exceptions import counted, listing
from adjust.network.model.motions import GENERATORS, MOTIONS
from adjust.network.solver.equations import Equations

_TOLERANCE = 1e-9


class DatumDefect:
    """Finds the defect among shifts, rotation, tilts and scale, and settles it by least change.

    A motion is open when it moves no fixed coordinate and changes no reading. A free control follows it as far as
    the control's own open motions allow, so a combination has the network's motions and then the control's.
    """

    def __init__(self, equations: Equations, design: Sparse) -> None:
        self._equations = equations
        survey, observed = equations.model.survey, equations.observed
        # A tilt or a scale of the heights is a matter of the datum only with sights that cannot see it.
        sights = [kind for kind in survey.kinds.among(survey.kind[equations.rows]) if kind.spatial]
        unseen = {motion for kind in sights for motion in kind.leaves_open}
        self._control = equations.model.control.motions
        unseen |= {MOTIONS[motion] for motion in (5, 6, 7) if self._control.combinations[motion].any()}
        self._anchors = self._control.datum_moves()
        self._motions = [*range(5), *((5, 6) if "tilt" in unseen else ()), *((7,) if "scale" in unseen else ())]
        start = np.where(observed, equations.start, 0)
        self._centre = start.sum(axis=0) / np.maximum(observed.sum(axis=0), 1)
        self._extent = float(np.abs(np.where(observed, start - self._centre, 0)).max()) or 1.0
        self._fixed = np.flatnonzero(observed & ~equations.free)
        self._free = np.flatnonzero(equations.free)

        # Combinations that move something, made independent.
        moves = np.linalg.qr(self._moves(equations.start, np.flatnonzero(observed)), mode="r")
        _, sizes, turn = np.linalg.svd(moves, full_matrices=False)
        self._basis = linalg.block_diag(turn[sizes > _TOLERANCE * sizes[0]].T, np.eye(len(self._control)))
        self._start = np.zeros(equations.size)
        self._rows: Integers = np.zeros(0, dtype=int)
        self.defect: int = _null_space(self._slips(equations.start, self._start) @ self._basis).shape[1]
        if self.defect:
            strain = self._strain(self._start, design, np.arange(design.shape[0]))
            self.defect = _null_space(strain).shape[1]
            # These few readings say the same as all of them, and are quick to ask again as the points move.
            rows = independent_rows(strain) - len(self._fixed)
            self._rows = rows[rows >= 0]
        self.tiers: list[tuple[str, Mask]] = []
        self._conditions: list[tuple[Floats, int]] = []
        # Whether the control's datum points have a part in the first tier.
        self._inherits = False
        # The motions that nothing but computed start values settle.
        self.arbitrary = ""
        if self.defect:
            self._choose_components(design)

    def _moves(self, coordinates: Floats, components: Integers) -> Floats:
        """How each motion displaces these coordinates (3·point + axis)."""
        point, axis = np.divmod(components, 3)
        positions = np.c_[np.nan_to_num((coordinates[point] - self._centre) / self._extent), np.ones(len(point))]
        moves = np.empty((len(point), len(self._motions)))
        for own in range(3):
            moves[axis == own] = positions[axis == own] @ GENERATORS[self._motions, own].T
        return moves

    def _generators(self, coordinates: Floats) -> Floats:
        """The motions as changes of the state. A clockwise rotation turns every orientation with it."""
        equations, count = self._equations, len(self._motions)
        generators = np.zeros((equations.size, count + len(self._control)))
        generators[: equations.coordinate_count, :count] = self._moves(coordinates, self._free)
        generators[equations.orientations, 3] = 1 / self._extent
        generators[equations.motions, count:] = np.eye(len(self._control))
        return generators

    def _slips(self, coordinates: Floats, state: Floats) -> Floats:
        """How far each motion takes the held coordinates from where they are held."""
        equations = self._equations
        components, follows = equations.model.control.components, np.zeros((len(self._fixed), len(self._control)))
        if len(self._control):
            seen = np.isin(components, self._fixed)
            derivatives = equations.displaced(state)[1][seen, : len(self._control)]
            follows[self._fixed.searchsorted(components[seen])] = derivatives
        return np.hstack([self._moves(coordinates, self._fixed), -follows])

    def _strain(self, state: Floats, design: Sparse, rows: Integers, generators: Floats | None = None) -> Floats:
        """What each combination does to the fixed coordinates, and to these readings relative to their gradients."""
        coordinates = self._equations.coordinates(state)
        generators = self._generators(coordinates) if generators is None else generators
        design = design[rows]
        gradient = abs(design[:, : self._equations.coordinate_count]).sum(axis=1)
        readings = (design @ generators) / np.where(gradient > 0, gradient, 1)[:, None]
        return np.asarray(np.vstack([self._slips(coordinates, state), readings]) @ self._basis)

    def _open(self, state: Floats, design: Sparse) -> tuple[Floats, Floats]:
        """The open combinations of the motions, and the same as changes of the state."""
        generators = self._generators(self._equations.coordinates(state))
        strain = self._strain(state, design, self._rows, generators)
        combinations = self._basis @ _null_space(strain, self.defect)
        return combinations, generators @ combinations

    def _changes(self, defect: Floats) -> Floats:
        """What least change is measured on: the free coordinates, and then the control's datum points."""
        equations = self._equations
        return np.vstack([defect[: equations.coordinate_count], self._anchors @ defect[equations.motions]])

    def _names(self, combinations: Floats) -> str:
        """Those of the network's motions, and of any in which the control moves alone."""
        count = len(self._motions)
        alone = _null_space(combinations[:count])
        columns = np.zeros((len(MOTIONS), combinations.shape[1]))
        columns[self._motions] = combinations[:count]
        columns += self._control.combinations @ combinations[count:] @ alone @ alone.T
        return _name_motions(columns)

    def _choose_components(self, design: Sparse) -> None:
        """Marked components settle what they can, with the control's. What they leave open goes to the next tier."""
        equations, count = self._equations, self._equations.coordinate_count
        points = equations.model.survey.points
        given = ~np.isnan(points.given)
        combinations, defect = self._open(self._start, design)
        self.open = self._names(combinations)
        remaining, triangle = np.linalg.qr(self._changes(defect))
        self._inherits = bool(np.abs(remaining[count:]).max() > _TOLERANCE)
        combinations = combinations @ np.linalg.pinv(triangle)
        for name, chosen in (
            ("marked", points.datum & given),
            ("marked without coordinates", points.datum),
            ("given", given),
            ("computed", np.ones_like(given)),
        ):
            weights = np.r_[chosen[equations.free], np.ones(len(self._anchors))]
            unsettled = _null_space(remaining * weights[:, None])
            if settled := remaining.shape[1] - unsettled.shape[1]:
                moved = np.zeros_like(chosen)
                moved[equations.free] = np.abs(remaining[:count] @ _null_space(unsettled.T)).max(axis=1) > 1e-12
                if np.any(chosen & moved):
                    self.tiers.append((name, chosen & moved))
                self._conditions.append((weights, settled))
                if name == "computed":
                    self.arbitrary = self._names(np.linalg.qr(combinations)[0])
                remaining, combinations = remaining @ unsettled, combinations @ unsettled
            if not remaining.shape[1]:
                break

    def datum(self, state: Floats, design: Sparse) -> Datum:
        """The S-transformation at this state."""
        equations = self._equations
        if not self.defect:
            return Datum.none(equations.size)
        defect = self._open(state, design)[1]
        count = equations.coordinate_count
        remaining, done = self._changes(defect), 0
        conditions = np.zeros_like(remaining)
        for weights, settled in self._conditions:
            turn = np.linalg.eigh(remaining.T @ (remaining * weights[:, None]))[1][:, ::-1]
            conditions[:, done : done + settled] = weights[:, None] * (remaining @ turn[:, :settled])
            remaining, done = remaining @ turn[:, settled:], done + settled
        on_state = np.zeros_like(defect)
        on_state[:count], on_state[equations.motions] = conditions[:count], self._anchors.T @ conditions[count:]
        return Datum.from_conditions(defect, on_state)

    def describe(self) -> str:
        """Which datum was used, and why."""
        equations = self._equations
        model = equations.model
        survey, ids = model.survey, model.survey.points.id
        upstream = np.zeros(len(ids), dtype=bool)
        upstream[model.control.components // 3] = True
        components = equations.observed & ~equations.free
        components[survey.floating, 2] = False
        fixed = any_column(components)
        weighted = np.unique(
            survey.ends[0, equations.rows[survey.kinds.named("coordinate")[survey.kind[equations.rows]]]]
        )
        groups = (
            ("fixed", ids[fixed & ~upstream]),
            ("weighted", ids[weighted]),
            ("upstream", ids[fixed & upstream]),
        )
        held = " and ".join(
            f"{counted(len(names), f'{word} point')} ({listing(names, 6)})" for word, names in groups if len(names)
        )
        if len(self._control):
            left = _name_motions(np.linalg.qr(self._control.combinations)[0])
            held += f", of a control that is free in: {left}"
        if not self.defect:
            return f"Held by {held}." + " This job settles that." * bool(len(self._control))
        ways = {
            "marked": "{count} marked as datum ({names})",
            "marked without coordinates": "the start values of {count} marked as datum ({names})",
            "given": "all given coordinates ({count})",
            "computed": "the computed start values, which is arbitrary",
        }
        steps = [
            ways[name].format(count=counted(len(names := ids[any_column(chosen)]), "point"), names=listing(names, 6))
            for name, chosen in self.tiers
        ]
        if self._inherits:
            together = [steps.pop(0)] if steps and self.tiers[0][0] == "marked" else []
            steps.insert(0, " and ".join(["the control's datum points", *together]))
        settled = ", then of ".join(steps)
        opening = f"Held in part by {held}" if held else "Free network"
        return f"{opening}. Left open: {self.open} (defect {self.defect}). Settled by least change of {settled}."


def _null_space(matrix: Floats, size: int | None = None) -> Floats:
    """Columns that the matrix takes to nothing, or the `size` that come nearest."""
    width = matrix.shape[1]
    square = np.vstack([np.linalg.qr(matrix, mode="r") if len(matrix) > width else matrix, np.zeros((width, width))])
    _, singular, turn = np.linalg.svd(square, full_matrices=False)
    return turn[width - (np.count_nonzero(singular < _TOLERANCE) if size is None else size) :].T


def _name_motions(combinations: Floats) -> str:
    """Name each open combination by its most telling part: a rotation about a fixed point has shifts in it."""
    names: list[int] = []
    for row in reversed(range(len(MOTIONS))):
        if np.linalg.matrix_rank(combinations[[*names, row]], tol=1e-6) > len(names):
            names.append(row)
    return ", ".join(dict.fromkeys(MOTIONS[row] for row in sorted(names)))
