"""The inputs of a measurement model, with their errors as independent sources."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from adjust.arrays import Floats
from adjust.core import graphs
from adjust.core.uncertain_values import UncertainValues
from adjust.exceptions import listing

# A limit, in standard deviations.
LIMITS = {"uniform": 3**0.5, "triangular": 6**0.5, "arcsine": 2**0.5}
# `Traced.effective_dof` stands in for infinity from here up.
_ENDLESS = 1e8


def coverage_factor(dof: float, confidence: float) -> float:
    return float(special.stdtrit(dof if dof < _ENDLESS else np.inf, (1 + confidence) / 2))


def finite_dof(dof: float) -> float | None:
    return float(f"{dof:.12g}") if dof < _ENDLESS else None


@dataclass(frozen=True)
class Source:
    """One error. `effects` are what one standard deviation of it does to each input. Budgets list it under `name`."""

    name: str
    effects: Mapping[str, float]
    distribution: str = "normal"
    # Sources of one name were estimated together, and have these degrees of freedom between them.
    dof: float = math.inf


@dataclass
class MeasurementModel:
    values: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    sources: list[Source] = field(default_factory=list)
    # For each input: how its errors were given, and their largest sum.
    kinds: dict[str, list[str]] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add_input(self, name: str, value: float, unit: str) -> None:
        self.values[name], self.units[name], self.kinds[name], self.limits[name] = value, unit, [], 0.0

    def add_errors(self, sources: Sequence[Source], kind: str, confidence: float) -> None:
        """Sources that were given together. Those with no limit count in the worst case by their expanded size."""
        self.sources += sources
        names = list(dict.fromkeys(name for source in sources for name in source.effects))
        errors = self.traced(names, sources)
        for name, sigma, dof in zip(names, errors.sigma.tolist(), errors.effective_dof().tolist(), strict=True):
            self.kinds[name].append(kind)
            self.limits[name] += sigma * LIMITS.get(sources[0].distribution, coverage_factor(dof, confidence))

    def traced(self, names: Sequence[str] | None = None, sources: Sequence[Source] | None = None) -> UncertainValues:
        names = list(self.values) if names is None else names
        sources = self.sources if sources is None else sources
        loadings = np.array([[source.effects.get(name, 0.0) for source in sources] for name in names])
        dofs: dict[str, float] = {}
        for source in sources:
            if source.dof < dofs.get(source.name, math.inf):
                dofs[source.name] = source.dof
        labels = tuple(source.name for source in sources)
        values = np.array([self.values[name] for name in names])
        identities = tuple(map(str, range(len(sources))))
        return UncertainValues(
            tuple(names), values, loadings.reshape(len(names), len(sources)), identities, labels, dofs
        )

    def correlate(self, coefficients: Mapping[tuple[str, str], float], own: Sequence[Source]) -> None:
        """Join the inputs' `own` errors into groups with these correlations. Raises ValueError."""
        names = [name for name in self.values if any(name in pair for pair in coefficients)]
        matrix = np.eye(len(names))
        for pair, coefficient in coefficients.items():
            first, second = map(names.index, pair)
            matrix[first, second] = matrix[second, first] = coefficient
        count, groups = graphs.connected_components(matrix != 0, directed=False)
        for group in range(count):
            members = np.flatnonzero(groups == group)
            if len(members) > 1:
                self._join([names[member] for member in members], matrix[np.ix_(members, members)], own)

    def _join(self, names: list[str], correlation: Floats, own: Sequence[Source]) -> None:
        variances, directions = np.linalg.eigh(correlation)
        if variances[0] < -1e-12:
            raise ValueError(
                f"those of {listing(names)} cannot all hold: their matrix is not positive semi-definite (its least "
                f"eigenvalue is {variances[0]:.3g}). A pair that is not listed has a correlation of 0"
            )
        parts = [source for source in own if not source.effects.keys().isdisjoint(names)]
        errors = self.traced(names, parts)
        dof = finite_dof(errors.effective_dof().min()) or math.inf
        if np.ptp(np.minimum(errors.effective_dof(), _ENDLESS)) > 1e-6:
            self.notes.append(
                f"The correlated inputs {listing(names)} differ in their degrees of freedom; together they get the "
                f"fewest, {dof:.3g}."
            )
        if any(source.distribution != "normal" for source in parts):
            self.notes.append(f"The Monte Carlo check draws the correlated inputs {listing(names)} as normal.")
        root = errors.sigma[:, None] * directions * np.sqrt(np.maximum(variances, 0))
        self.sources = [source for source in self.sources if not any(source is part for part in parts)]
        self.sources += sources_of(", ".join(names), names, root, dof)


def sources_of(name: str, inputs: Sequence[str], root: Floats, dof: float = math.inf) -> list[Source]:
    """One for each column of a root of the inputs' covariance."""
    return [Source(name, dict(zip(inputs, column, strict=True)), dof=dof) for column in root.T.tolist()]


def means_of(readings: Floats) -> tuple[Floats, Floats]:
    """The means of columns that were read together, and a root of the covariance of those means."""
    count = len(readings)
    # Taking off the first reading keeps the digits of a small scatter about a large value.
    offsets = readings - readings[0]
    root = np.asarray(np.linalg.qr(offsets - offsets.mean(axis=0), mode="r")).T
    return readings[0] + offsets.mean(axis=0), root / math.sqrt(count * max(count - 1, 1))


def statement(errors: UncertainValues, row: int, confidence: float, fixed_factor: float | None) -> dict[str, object]:
    """A quantity as every output has it. The squares of its `budget` sum to the square of `u`."""
    sigma, dof = float(errors.sigma[row]), float(errors.effective_dof()[row])
    factor = fixed_factor or coverage_factor(dof, confidence)
    budget = {name: float(shares[row]) for name, shares in errors.budget().items()}
    value = float(errors.values[row])
    return {"value": value, "u": sigma, "dof": finite_dof(dof), "k": factor, "U": factor * sigma, "budget": budget}
