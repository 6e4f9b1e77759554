"""What a solution remembers of its readings, so that more can be added without them.

Whitened readings are the rows of [A | sources | x]. An orthogonal transformation of those rows changes no result, so
a QR factorisation folds any number of them into one triangle. The sources stay in it as columns, and so a later
reading can share them. This is Bierman's square-root information filter.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from adjust.arrays import Floats, Sparse, ranges, row_numbers
from adjust.core.error_model import StatedErrors, as_numbers
from adjust.exceptions import InputError

# Beyond this many columns a dense triangle costs more than the sparse rows that it would replace.
_WIDEST = 2000


@dataclass(frozen=True)
class Kept:
    """A source's `width` columns are `constant` + `linear`·(I ⊗ Y), as a relative one follows the computed values."""

    sigma: float
    relative: bool
    constant: Sparse
    linear: Sparse

    @property
    def width(self) -> int:
        return int(self.constant.shape[1])

    def at(self, values: Floats) -> Sparse:
        column, unknown = np.divmod(self.linear.indices, len(values))
        fixed = self.constant.tocoo()
        entries = np.r_[fixed.data, self.linear.data * values[unknown]]
        places = np.r_[fixed.row, row_numbers(self.linear)], np.r_[fixed.col, column]
        return sparse.csr_array((entries, places), shape=fixed.shape)

    def blank(self, rows: int) -> "Kept":
        constant, linear = (sparse.csr_array((rows, part.shape[1])) for part in (self.constant, self.linear))
        return replace(self, constant=constant, linear=linear)


@dataclass(frozen=True)
class Step:
    """Back over one drift: the earlier Y is the later + offset + gain·(later Y, sources) + noise·ε."""

    offset: Floats
    gain: Floats
    noise: Floats
    earlier: "Step | None"


@dataclass(frozen=True)
class Memory:
    """Rows of unit weight that stand for `count` readings."""

    design: Sparse
    right: Floats
    sources: dict[str, Kept]
    count: int
    last_step: Step | None = None

    @classmethod
    def empty(cls, unknowns: int) -> "Memory":
        return cls(sparse.csr_array((0, unknowns)), np.zeros(0), {}, 0)

    def with_readings(self, design: Sparse, readings: Floats, model: StatedErrors) -> "Memory":
        """These rows, and then the new ones."""
        whitening, count = model.whitening(len(readings)), len(readings)
        new = {}
        for source, effect in zip(model.sources, model.effects(np.ones(count)).values(), strict=True):
            linear = sparse.csr_array((count, effect.shape[1] * design.shape[1]))
            if source.relative:
                effect, linear = sparse.csr_array(effect.shape), _row_kronecker(effect, design)
            new[source.name] = Kept(source.sigma, source.relative, whitening.rows(effect), whitening.rows(linear))
        sources = {}
        for name in self.sources | new:
            old = self.sources[name] if name in self.sources else new[name].blank(len(self.right))
            added = new.get(name) or old.blank(count)
            check_same(name, old, added.sigma, added.relative, added.width)
            constant, linear = _stacked(old.constant, added.constant), _stacked(old.linear, added.linear)
            sources[name] = replace(old, constant=constant, linear=linear)
        rows, right = _stacked(self.design, whitening.rows(design)), np.r_[self.right, whitening.vector(readings)]
        return Memory(rows, right, sources, self.count + count, self.last_step)

    @property
    def blocks(self) -> list[Sparse]:
        parts = [part for source in self.sources.values() for part in (source.constant, source.linear)]
        return [self.design, *parts, sparse.csr_array(self.right[:, None])]

    def from_dense(self, rows: Floats) -> "Memory":
        ends = np.cumsum([block.shape[1] for block in self.blocks])[:-1]
        design, *parts = map(sparse.csr_array, np.hsplit(rows, ends)[:-1])
        sources = {
            name: replace(source, constant=constant, linear=linear)
            for (name, source), constant, linear in zip(self.sources.items(), parts[::2], parts[1::2], strict=True)
        }
        return replace(self, design=design, right=rows[:, -1], sources=sources)

    def folded(self) -> "Memory":
        """As one triangle, if that is the smaller form."""
        blocks = self.blocks
        width = sum(block.shape[1] for block in blocks)
        if width > _WIDEST or len(self.right) <= width or sum(block.nnz for block in blocks) < width**2 / 2:
            return self
        rows, triangle = sparse.hstack(blocks, format="csr"), np.zeros((0, width))
        for start in range(0, len(self.right), 4 * _WIDEST):
            triangle = _triangle(np.vstack([triangle, rows[start : start + 4 * _WIDEST].toarray()]))
        return self.from_dense(triangle)

    def drifted(self, root: Floats, values: Floats) -> "Memory":
        """After Y has moved by root·w, for w of unit variance. The rows that then determine w are set aside.

        The earlier Y is gone, so relative sources keep the size that its estimate `values` gave them.
        """
        count, moves = len(self.right), root.shape[1]
        frozen = {name: replace(kept.blank(count), constant=kept.at(values)) for name, kept in self.sources.items()}
        memory = replace(self, sources=frozen)
        blocks = memory.blocks
        if sum(block.shape[1] for block in blocks) > _WIDEST:
            raise InputError(f"drift needs a dense matrix, and so takes up to {_WIDEST:,} unknowns and sources")
        rows = np.hstack([-(self.design @ root), *(block.toarray() for block in blocks)])
        triangle = _triangle(np.vstack([np.eye(moves, rows.shape[1]), rows]))
        noise = linalg.solve_triangular(triangle[:moves, :moves], root.T, trans="T").T if moves else root
        # Of the columns after w's: the unknowns, each source's constant part, and x.
        kept = np.repeat([True, *[True, False] * len(frozen), False], [block.shape[1] for block in blocks])
        aside = triangle[:moves, moves:]
        step = Step(-noise @ aside[:, -1], noise @ aside[:, kept], noise, self.last_step)
        return replace(memory.from_dense(triangle[moves:, moves:]), last_step=step)


def check_same(name: str, kept: Kept, sigma: float, relative: bool, width: int) -> None:
    if not np.isclose(kept.sigma, sigma, rtol=1e-9, atol=0) or (kept.relative, kept.width) != (relative, width):
        raise InputError(
            f"source '{name}' has another size or form than in the earlier readings. One name is one error: "
            "give it the same sigma and vary effect=, or give another error another name"
        )


def drift_root(drift: Any, unknowns: int) -> Floats:
    """A G whose G·Gᵀ is the covariance of the change: given as one sigma, one for each unknown, or a matrix."""
    given = as_numbers(drift, "drift")
    if unknowns > _WIDEST or given.shape not in ((), (unknowns,), (unknowns, unknowns)):
        raise InputError(
            f"drift is one sigma, one for each of the {unknowns} unknowns, or their covariance; for up to {_WIDEST:,}"
        )
    if given.ndim < 2:
        if np.any(given < 0):
            raise InputError("drift is a standard deviation, and cannot be negative")
        return np.diag(np.broadcast_to(given, unknowns))
    sigma = np.sqrt(np.abs(np.diag(given)))
    correlation = given / np.outer(*[np.where(sigma > 0, sigma, 1)] * 2)
    variances, directions = np.linalg.eigh(correlation)
    if not np.allclose(correlation, correlation.T) or variances[0] < -1e-10:
        raise InputError("the covariance of the drift must be symmetric and positive semi-definite")
    return np.asarray(sigma[:, None] * directions * np.sqrt(np.maximum(variances, 0)))


def smoothed(step: Step | None, state: Floats, covariance: Floats, unknowns: int) -> tuple[Floats, Floats]:
    """Y and its sigmas at every epoch, from the last estimate of Y and the sources."""
    values, variances = [state[:unknowns]], [np.diag(covariance)[:unknowns]]
    while step:
        back = np.eye(len(state))
        back[:unknowns, : step.gain.shape[1]] += step.gain
        state, covariance = back @ state, back @ covariance @ back.T
        state[:unknowns] += step.offset
        covariance[:unknowns, :unknowns] += step.noise @ step.noise.T
        values.append(state[:unknowns])
        variances.append(np.diag(covariance)[:unknowns])
        step = step.earlier
    return np.array(values[::-1]), np.sqrt(np.maximum(variances[::-1], 0))


def _triangle(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _stacked(upper: Sparse, lower: Sparse) -> Sparse:
    return sparse.vstack([upper, lower], format="csr")


def _row_kronecker(effect: Sparse, design: Sparse) -> Sparse:
    """Each row is the Kronecker product of that row of `effect` and of `design`."""
    rows = row_numbers(effect)
    counts = np.diff(design.indptr)[rows]
    entries = ranges(design.indptr[rows], counts)
    columns = np.repeat(effect.indices.astype(np.int64), counts) * design.shape[1] + design.indices[entries]
    values = np.repeat(effect.data, counts) * design.data[entries]
    shape = design.shape[0], effect.shape[1] * design.shape[1]
    return sparse.csr_array((values, (np.repeat(rows, counts), columns)), shape=shape)
