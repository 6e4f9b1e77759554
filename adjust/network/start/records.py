"""What the search for start values takes and returns."""

from dataclasses import dataclass, fields

import numpy as np

from adjust.arrays import Floats, Integers, Mask
from adjust.network.model.kinds import BUILT_IN


@dataclass(frozen=True)
class Readings:
    """One entry per scalar observation, in metres and radians, clockwise from north, on a flat earth."""

    # Index into KINDS. A vector is three consecutive rows: e, n, h.
    kind: Integers
    station: Integers
    target: Integers
    # −1 unless an angle, which runs clockwise from `back` to `target`.
    back: Integers
    # In face one. A direction is the azimuth less the orientation of its set.
    value: Floats
    sigma: Floats
    hi: Floats
    ht: Floats
    # The number of a direction's set, −1 for other kinds.
    orientation: Integers

    def take(self, rows: Integers | Mask) -> "Readings":
        """Some of the rows."""
        return Readings(*(getattr(self, field.name)[rows] for field in fields(self)))

    def of(self, name: str, component: str = "") -> "Readings":
        """The rows of one kind."""
        matches = np.array([(kind.name, kind.component) == (name, component) for kind in BUILT_IN])
        return self.take(np.flatnonzero(matches[self.kind]))

    def ends(self) -> Integers:
        """Station, target and back, of shape (3, rows). The target stands in for an absent back."""
        return np.stack([self.station, self.target, np.where(self.back < 0, self.target, self.back)])

    def axes(self) -> Mask:
        """The axes that each row depends on, of shape (rows, 3)."""
        uses: Mask = np.array([[axis in kind.axes for axis in range(3)] for kind in BUILT_IN])[self.kind]
        return uses


@dataclass(frozen=True)
class Flip:
    """Points that fit equally well in another position, and the placed points they would flip about."""

    points: Integers
    hinge: Integers


@dataclass(frozen=True)
class Start:
    """Approximate coordinates, and what the readings leave ambiguous."""

    # (points, 3): e, n, h. Given values are unchanged; NaN where not found or not needed.
    coordinates: Floats
    flips: list[Flip]
    # Nothing fixed the handedness: the mirror image of the whole network fits equally well.
    mirrored: bool
