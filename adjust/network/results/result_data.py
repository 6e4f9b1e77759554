"""The insides of a `Result`, as `data_of` gives them to reports, exports and studies."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from adjust.arrays import Floats, Integers, Names, Sparse
from adjust.exceptions import InputError, suggest
from adjust.network.model.kinds import AXES
from adjust.network.results.stored_covariance import Precision
from adjust.outcome import OutcomeData
from adjust.progress import phase

Budget: TypeAlias = dict[str, dict[str, float]]

# Up to this many unknowns a result holds the full D(ΔY), and up to this many points all their budgets.
FULL_COVARIANCE = 5000
ALL_BUDGETS = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class ResultData(OutcomeData):
    precision: Precision
    stored_matrix: Floats | None = None

    @property
    def points(self) -> pd.DataFrame:
        return self.tables["point"]

    @property
    def observations(self) -> pd.DataFrame:
        return self.tables["observation"]

    @property
    def parameters(self) -> pd.DataFrame:
        return self.tables["parameter"]

    @cached_property
    def coordinates(self) -> Floats:
        return np.column_stack([self.points[axis] for axis in AXES])

    @cached_property
    def ids(self) -> pd.Index:
        return pd.Index(self.points["point"].to_numpy(), dtype=object)

    def point(self, name: str) -> int:
        name = str(name)
        if name in self.ids:
            return int(self.ids.get_loc(name))
        if name in self.record.left_out:
            raise InputError(f"point '{name}' was left out of the adjustment: {self.record.left_out[name]}")
        raise InputError(f"there is no point '{name}'; {suggest(name, self.ids[:5000])}")

    def rows_of(self, name: str) -> Integers:
        """The rows of `Precision.functions` for a point or a parameter."""
        parameter = np.flatnonzero(self.parameters["parameter"] == name)
        if len(parameter) and name not in self.ids:
            return 3 * len(self.points) + parameter
        point = self.point(name)
        return 3 * point + np.flatnonzero(~np.isnan(self.coordinates[point]))

    @cached_property
    def unknown_rows(self) -> Integers:
        return np.flatnonzero(np.diff(self.precision.functions.indptr))

    def names(self, rows: Integers) -> Names:
        count = 3 * len(self.points)
        names = np.empty(len(rows), dtype=object)
        point, axis = np.divmod(rows[rows < count], 3)
        names[rows < count] = self.points["point"].to_numpy()[point] + np.array([".e", ".n", ".h"], dtype=object)[axis]
        names[rows >= count] = self.parameters["parameter"].to_numpy()[rows[rows >= count] - count]
        return names

    def unknown_names(self) -> Names:
        return self.names(self.unknown_rows)

    def unknown_functions(self) -> Sparse:
        return self.precision.functions[self.unknown_rows]

    @cached_property
    def small_covariance(self) -> Floats | None:
        """All of D(ΔY), unless the network is too large for that."""
        if self.stored_matrix is not None or len(self.unknown_rows) > FULL_COVARIANCE:
            return self.stored_matrix
        with phase("covariance"):
            return self.precision.covariance.of(self.unknown_functions())

    def uncertain_points(self) -> Integers:
        """Points that have an uncertainty, the weakest first."""
        variance = np.nansum([self.points[f"sigma_{axis}"] ** 2 for axis in AXES], axis=0)
        order: Integers = np.argsort(-variance, kind="stable")[: np.count_nonzero(variance)]
        return order

    def shares(self, points: Integers) -> Floats:
        """Standard deviations by source, point and axis."""
        with phase("budget"):
            precision = self.precision
            functions = sparse.csr_array(precision.functions[(3 * points[:, None] + np.arange(3)).ravel()])
            return np.sqrt(precision.covariance.budget(functions)).reshape(len(precision.names), -1, 3)

    def budgets(self, names: Iterable[str] | None = None) -> dict[str, Budget]:
        """Budgets by point, or for "all". The default is all in a small network, else the weakest point."""
        if names is None:
            points = self.uncertain_points()
            points = np.sort(points) if len(points) <= ALL_BUDGETS else points[:1]
        else:
            wanted = [
                np.sort(self.uncertain_points()) if name == "all" and name not in self.ids else [self.point(name)]
                for name in names
            ]
            points = pd.unique(np.concatenate([np.zeros(0, dtype=int), *wanted]))
        known, found = self._default_budgets, {}
        if len(new := points[~self.ids[points].isin(known)]):
            by_point, present = self.shares(new).transpose(1, 0, 2).tolist(), ~np.isnan(self.coordinates[new])
            for name, by_source, has in zip(self.ids[new], by_point, present.tolist(), strict=True):
                found[name] = {
                    source: {axis: share[i] for i, axis in enumerate(AXES) if has[i]}
                    for source, share in zip(self.precision.names, by_source, strict=True)
                }
        if names is None:
            known |= found
        return {name: copy.deepcopy(known[name]) if name in known else found[name] for name in self.ids[points]}

    @cached_property
    def _default_budgets(self) -> dict[str, Budget]:
        """Those that a stored result brings along, or that have been computed."""
        return dict(self.record.findings.get("budget", {}))
