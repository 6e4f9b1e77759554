"""The terms of a curve. It is solved in centred and scaled abscissas, where the terms are far from dependent."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from adjust.arrays import Floats


@dataclass(frozen=True)
class Basis:
    """An intercept, the powers of each x − origin up to `degree`, and the harmonics of a period."""

    names: tuple[str, ...]
    centre: Floats
    scale: Floats
    degree: int
    intercept: bool
    origin: float
    period: float | None
    harmonics: int

    @classmethod
    def around(cls, names: tuple[str, ...], x: Floats, *, intercept: bool, origin: float, **shape: Any) -> "Basis":
        """The scale is a power of two and the centre a short multiple of it, so that using them rounds little."""
        centre = (x.min(axis=0) + x.max(axis=0)) / 2 if intercept else np.full(x.shape[1], origin)
        scale = np.ldexp(1.0, np.frexp(np.abs(x - centre).max(axis=0))[1])
        centre = np.round(centre / scale * 64) * scale / 64 if intercept else centre
        return cls(names, centre, scale, intercept=intercept, origin=origin, **shape)

    @property
    def _powers(self) -> Floats:
        return np.arange(1.0, self.degree + 1)

    @property
    def _frequencies(self) -> Floats:
        return 2 * np.pi / self.period * np.arange(1, self.harmonics + 1) if self.period else np.zeros(0)

    @property
    def terms(self) -> list[str]:
        powers = [name + f"^{power}" * (power > 1) for name in self.names for power in range(1, self.degree + 1)]
        waves = [f"{part}_{order + 1}" for order in range(len(self._frequencies)) for part in ("sine", "cosine")]
        return ["intercept", *powers, *waves] if self.intercept else powers + waves

    def _joined(self, constant: float, powers: Floats, sines: Floats, cosines: Floats) -> Floats:
        count = len(powers)
        waves = np.stack([sines, cosines], axis=2).reshape(count, 2 * sines.shape[1])
        powers = powers.reshape(count, len(self.names) * self.degree)
        return np.hstack([np.full((count, int(self.intercept)), constant), powers, waves])

    def _phases(self, x: Floats) -> Floats:
        return np.asarray((x[:, :1] - self.origin) % (self.period or 1) * self._frequencies)

    def rows(self, x: Floats) -> Floats:
        powers = ((x - self.centre) / self.scale)[:, :, None] ** self._powers
        return self._joined(1.0, powers, np.sin(self._phases(x)), np.cos(self._phases(x)))

    def slopes(self, x: Floats) -> Floats:
        """The derivatives of `rows` by a single x."""
        powers = self._powers * ((x - self.centre) / self.scale)[:, :, None] ** (self._powers - 1) / self.scale[0]
        phases, frequencies = self._phases(x), self._frequencies
        return self._joined(0.0, powers, frequencies * np.cos(phases), -frequencies * np.sin(phases))

    def to_terms(self) -> Floats:
        """The matrix that takes the coefficients of `rows` to those of `terms`, by the binomial theorem."""
        low, high = np.ogrid[: self.degree + 1, : self.degree + 1]
        shifts = (self.origin - self.centre) / self.scale
        blocks = [
            special.comb(high, low) * shift ** np.maximum(high - low, 0) / scale**low
            for shift, scale in zip(shifts, self.scale, strict=True)
        ]
        waves = np.eye(2 * len(self._frequencies))
        matrix = linalg.block_diag(1.0, *(block[1:, 1:] for block in blocks), waves)
        matrix[0, 1 : 1 + len(blocks) * self.degree] = np.concatenate([block[0, 1:] for block in blocks])
        return np.asarray(matrix if self.intercept else matrix[1:, 1:])
