"""Control from an earlier result: its coordinates, what it learnt of shared errors, and the motions it leaves open.

Each thing that the earlier job estimated is `estimate − loadings·errors`. The `errors` are sources: independent, of
unit variance, and each with its identity. So a control coordinate needs no unknown of its own, and its covariance
may be singular. A free control can also move as a whole, by unknowns that nothing is known of beforehand.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from adjust.arrays import Floats, Integers
from adjust.network.model.errors import Parameter
from adjust.network.model.motions import GENERATORS


class Learnt(NamedTuple):
    """A shared error as the earlier jobs found it. `loadings` are on the control's `errors`."""

    estimate: float
    loadings: Floats


@dataclass(frozen=True)
class OpenMotions:
    """What a free control leaves open. Each column of `combinations` weights the `GENERATORS`, about `centre`."""

    combinations: Floats
    centre: Floats
    # A motion of size one moves a point at this distance by about a metre.
    extent: float
    # For each axis, four weighted positions (w·x, w). They have the moments of the points that settled the datum.
    anchors: Floats

    @classmethod
    def none(cls) -> "OpenMotions":
        return cls(np.zeros((len(GENERATORS), 0)), np.zeros(3), 1.0, np.zeros((3, 4, 4)))

    def __len__(self) -> int:
        return int(self.combinations.shape[1])

    @property
    def shifts_in_plan(self) -> bool:
        """Whether it can shift both east and north."""
        pure = self.combinations[:2, ~self.combinations[3:].any(axis=0)]
        return bool(pure.size and np.linalg.matrix_rank(pure, tol=1e-6) == 2)

    def shifted(self, shift: Floats) -> "OpenMotions":
        return replace(
            self, centre=self.centre + shift, anchors=self.anchors + self.anchors[:, :, 3:] * np.r_[shift, 0]
        )

    def transformation(self, sizes: Floats) -> tuple[Floats, Floats]:
        """The 4 × 4 matrix that moves (x − centre, 1) by motions of any size, and its derivative by each size."""
        generators = np.tensordot(self.combinations.T, GENERATORS, 1) / np.r_[[self.extent] * 3, 1]
        whole, derivatives = np.eye(4), np.zeros_like(generators)
        for k, generator in enumerate(generators):
            derivatives[k] = whole @ generator
            step = linalg.expm(sizes[k] * generator)
            whole, derivatives = whole @ step, derivatives @ step
        return whole, derivatives

    def _centred_anchors(self) -> Floats:
        centred: Floats = self.anchors - self.anchors[:, :, 3:] * np.r_[self.centre, 0]
        return centred

    def datum_moves(self) -> Floats:
        """How each motion displaces the anchors. The squares are those of all the control's datum points."""
        derivatives = self.transformation(np.zeros(len(self)))[1][:, :3]
        return np.asarray(np.einsum("kaj,aij->aik", derivatives, self._centred_anchors()).reshape(12, len(self)))

    def moved_anchors(self, sizes: Floats) -> Floats:
        moved = self._centred_anchors() @ self.transformation(sizes)[0].T
        return np.asarray(moved + moved[:, :, 3:] * np.r_[self.centre, 0])


@dataclass(frozen=True)
class Control:
    # 3·point + axis, for each coordinate that has an error or can move.
    components: Integers
    errors: Integers
    loadings: Floats
    # By identity. A source's is in units of its stated sigma, and an estimated error's in its own unit.
    learnt: Mapping[str, Learnt] = field(default_factory=dict)
    # Errors that this job was to estimate, and the control has estimated already, by their keys in `learnt`.
    parameters: tuple[tuple[str, Parameter], ...] = ()
    motions: OpenMotions = field(default_factory=OpenMotions.none)

    @classmethod
    def none(cls) -> "Control":
        return cls(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((0, 0)))

    def displaced(self, given: Floats, sizes: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """The change of each component, and its derivatives by the motions' sizes and then by the errors.

        `given` has the position of each component's point, from the motions' centre.
        """
        if not len(self.motions):
            return -self.loadings @ errors, -self.loadings
        point, axis = np.divmod(self.components, 3)
        first, point = np.unique(point, return_index=True, return_inverse=True)[1:]
        loadings = np.zeros((len(first), 3, len(errors)))
        loadings[point, axis] = -self.loadings
        positions = np.c_[given[first] + loadings @ errors, np.ones(len(first))]
        whole, derivatives = self.motions.transformation(sizes)
        change = positions @ (whole - np.eye(4))[:3].T + loadings @ errors
        by_motion = np.einsum("kcj,cj->ck", derivatives[:, axis], positions[point])
        return change[point, axis], np.hstack([by_motion, (whole[:3, :3] @ loadings)[point, axis]])
