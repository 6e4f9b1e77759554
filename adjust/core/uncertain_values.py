"""Values whose errors are traced to identified, independent sources, so that other jobs can share them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adjust.arrays import Floats


@dataclass(frozen=True)
class UncertainValues:
    """The error of `values[i]` is Σ loadings[i, k]·εₖ, where each εₖ has unit variance.

    Source k is the same error wherever `identities[k]` appears, and counts under `names[k]` in budgets.
    """

    quantities: tuple[str, ...]
    values: Floats
    loadings: Floats
    identities: tuple[str, ...]
    names: tuple[str, ...]
    # The degrees of freedom of those names whose size was estimated from residuals.
    dofs: dict[str, float] = field(default_factory=dict)

    @property
    def covariance(self) -> Floats:
        return self.loadings @ self.loadings.T

    @property
    def sigma(self) -> Floats:
        return np.asarray(np.linalg.norm(self.loadings, axis=1))

    def combined(self, functions: Floats, quantities: Sequence[str] = ()) -> "UncertainValues":
        """Linear functions of the values, one for each row."""
        values, loadings = functions @ self.values, functions @ self.loadings
        return replace(self, quantities=tuple(quantities), values=values, loadings=loadings)

    def only(self, quantities: Sequence[str]) -> "UncertainValues":
        return self.combined(np.eye(len(self.values))[[self.quantities.index(name) for name in quantities]], quantities)

    def budget(self) -> dict[str, Floats]:
        """Standard deviations by name, whose squares sum to the variances."""
        names = np.array(self.names)
        return {name: np.linalg.norm(self.loadings[:, names == name], axis=1) for name in dict.fromkeys(self.names)}

    def effective_dof(self) -> Floats:
        """Welch–Satterthwaite's, and a billion in place of infinity."""
        variance = np.maximum(self.sigma**2, 1e-300)
        shares = [
            (sigma**2 / variance) ** 2 / self.dofs[name] for name, sigma in self.budget().items() if name in self.dofs
        ]
        return np.asarray(1 / np.maximum(sum(shares, np.zeros(len(variance))), 1e-9))

    def less(self, other: "UncertainValues") -> "UncertainValues":
        """The differences from the same quantities in `other`. What the two share cancels."""
        names = dict(zip(other.identities + self.identities, other.names + self.names, strict=True))
        place = {identity: column for column, identity in enumerate(names)}
        loadings = np.zeros((len(self.values), len(names)))
        other = other.only(self.quantities)
        loadings[:, [place[identity] for identity in self.identities]] = self.loadings
        loadings[:, [place[identity] for identity in other.identities]] -= other.loadings
        return UncertainValues(
            self.quantities, self.values - other.values, loadings, tuple(names), tuple(names.values())
        )

    def plain(self) -> dict[str, Any]:
        """As JSON can hold it."""
        return {key: value if key == "dofs" else np.asarray(value).tolist() for key, value in vars(self).items()}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "UncertainValues":
        quantities, identities, names = (tuple(map(str, plain[key])) for key in ("quantities", "identities", "names"))
        values = np.array(plain["values"], dtype=float).reshape(len(quantities))
        loadings = np.array(plain["loadings"], dtype=float).reshape(len(quantities), len(identities))
        if len(names) != len(identities) or not np.isfinite(values.sum() + loadings.sum()):
            raise ValueError("its errors are incomplete")
        return cls(quantities, values, loadings, identities, names, dict(plain["dofs"]))


def trace(
    quantities: Sequence[str],
    values: Floats,
    loadings: Floats,
    identities: Sequence[str | None],
    names: Sequence[str],
    job: str,
    prefix: str,
) -> UncertainValues:
    """Errors with no identity belong to this job. Those of one name become as few sources as there are values.

    Their identities leave out the `prefix` of their names, so that a new title does not make new errors.
    """
    known = [column for column, identity in enumerate(identities) if identity]
    blocks, found = [loadings[:, known]], [(str(identities[column]), names[column]) for column in known]
    own = np.array([name if not identity else "" for identity, name in zip(identities, names, strict=True)])
    for name in filter(None, dict.fromkeys(own.tolist())):
        root = np.asarray(np.linalg.qr(loadings[:, own == name].T, mode="r")).T
        # With a positive diagonal the root does not depend on the order of the readings.
        blocks.append(root * np.where(np.diag(root) < 0, -1, 1))
        found += [(f"job {job}/{name.removeprefix(prefix)}/{k}", name) for k in range(root.shape[1])]
    return UncertainValues(
        tuple(quantities), values, np.hstack(blocks), tuple(pair[0] for pair in found), tuple(pair[1] for pair in found)
    )
