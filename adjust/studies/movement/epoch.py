"""One result as an epoch, and whether two of them can be compared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Mask
from adjust.exceptions import InputError, Log
from adjust.network.model.kinds import AXES, Kinds
from adjust.network.model.settings import Settings, parse_settings
from adjust.network.results.geometry import point_numbers
from adjust.network.results.result import Result
from adjust.network.results.result_data import ResultData
from adjust.network.upstream import crs_code, readings_of
from adjust.outcome import data_of
from adjust.tables.labels import text_of


@dataclass(frozen=True)
class Epoch:
    result: Result
    # What messages call it.
    name: str

    @property
    def data(self) -> ResultData:
        return data_of(self.result)

    @cached_property
    def _used(self) -> pd.DataFrame:
        observations = self.data.observations
        return observations[observations["used"]]

    @cached_property
    def kinds(self) -> set[str]:
        return set(self._used["kind"].unique())

    @cached_property
    def observed(self) -> Mask:
        """The coordinates that readings depend on. A result also lists fixed points that nothing reaches."""
        used, ids = self._used, self.data.ids
        observed = np.zeros((len(ids) + 1, 3), dtype=bool)
        ends = np.array([point_numbers(used, end, ids) for end in ("from", "to", "back")])
        kinds = Kinds.from_plain(self.data.record.kinds)
        for kind, uses in zip(kinds, kinds.uses_axis, strict=True):
            if kind.name in self.kinds:
                rows = used["kind"] == kind.name
                if kind.component:
                    rows &= used["component"] == kind.component
                observed[ends[:, rows.to_numpy()].ravel()] |= uses
        known: Mask = observed[:-1] & ~np.isnan(self.data.coordinates)
        return known

    @cached_property
    def fixed(self) -> Mask:
        column = self.data.points["fix"].array
        letters = np.array([[axis in word for axis in AXES] for word in (*column.categories, "")])
        fixed: Mask = letters[column.codes] & self.observed
        return fixed

    @property
    def lineage(self) -> list[str]:
        """Its own readings' fingerprint, and then those of its control."""
        return list(self.data.record.lineage)

    @property
    def has_control(self) -> bool:
        return bool(self.fixed.any()) or "coordinate" in self.kinds or len(self.lineage) > 1

    @cached_property
    def blocks(self) -> Floats:
        """Each point's 3 × 3 covariance."""
        points = self.data.points
        blocks = np.empty((len(points), 3, 3))
        for i, j in zip(*np.triu_indices(3), strict=True):
            column = points[f"sigma_{AXES[i]}"] ** 2 if i == j else points[f"cov_{AXES[i]}{AXES[j]}"]
            blocks[:, i, j] = blocks[:, j, i] = np.nan_to_num(column.to_numpy())
        return blocks

    @cached_property
    def sources(self) -> dict[str, int]:
        """The sources that another epoch may have too. An instrument goes on drifting from its certificate."""
        return {key: row for key, row in self.data.precision.identities.items() if not key.endswith("_drift")}

    @cached_property
    def given(self) -> dict[str, int]:
        """The row of each weighted coordinate, under a key that it has wherever it is given with that value."""
        rows = np.flatnonzero((self._used["kind"] == "coordinate").to_numpy())
        given = self._used.iloc[rows]
        keys = zip(text_of(given["from"].array), given["component"], given["observed"], strict=True)
        return {f"given {key}": row for key, row in zip(keys, rows.tolist(), strict=True)}

    @cached_property
    def identities(self) -> dict[str, int]:
        """Those of both that are one ε each. A correlated reading has none of its own."""
        alone = np.diff(self.data.precision.root.tocsr().indptr) == 1
        return self.sources | {key: row for key, row in self.given.items() if alone[row]}

    @cached_property
    def settings(self) -> Settings:
        return parse_settings(self.data.record.settings, Log())


def check_pair(first: Epoch, second: Epoch, compared: Mask) -> list[str]:
    """Refuse epochs whose difference means nothing. Returns the warnings. `compared` marks the axes in common."""
    for one, other in ((first, second), (second, first)):
        if one.lineage[0] in other.lineage[1:]:
            raise InputError(
                f"{other.name} has {one.name} as its control, so it was adjusted as if no point had moved. "
                "Adjust it again without that control"
            )
    readings = [readings_of(epoch.result) for epoch in (first, second)]
    repeated = max(float(ours.isin(theirs).mean()) if len(ours) else 0.0 for ours, theirs in (readings, readings[::-1]))
    if first.lineage[0] == second.lineage[0] or repeated == 1:
        raise InputError(f"{first.name} and {second.name} come from the same readings, so they are not two epochs")
    _check_surfaces(first, second, compared)

    warnings = []
    if repeated > 0.5:
        warnings.append(
            f"Of one epoch's readings, {100 * repeated:.0f} % are in the other too. If they were copied and not "
            "measured again, they hide movement."
        )
    for epoch in (first, second):
        summary = epoch.result.summary
        too_large = summary["global_test"] == "too large" and summary["variance"] == "apriori"
        if summary["suspects"] or summary["suspect_groups"] or "mistake" in epoch.data.tables or too_large:
            warnings.append(
                f"The residuals of {epoch.name} fail their tests. A blunder, a fixed point that moved, or sigmas that "
                "are too small will look like movement here."
            )
        if summary["variance"] == "aposteriori" and summary["variance_factor"] < 1e-8:
            raise InputError(f"the a posteriori sigmas of {epoch.name} are about zero; adjust it a priori")
    return warnings


def _check_surfaces(first: Epoch, second: Epoch, compared: Mask) -> None:
    one, other = first.settings, second.settings
    ours, theirs = (settings.metres(settings.reference_height) for settings in (one, other))
    same_height = np.isclose(ours, theirs, rtol=0, atol=1e-3, equal_nan=True)
    in_plan = compared[:2].any()
    for key, differs in (
        ("crs", in_plan and crs_code(one.crs) != crs_code(other.crs)),
        ("scale_factor", in_plan and (one.scale_factor or 1) != (other.scale_factor or 1)),
        ("heights", compared[2] and one.heights and other.heights and one.heights != other.heights),
        ("reference_height", in_plan and not one.crs and not same_height),
    ):
        if differs:
            stated = [epoch.data.record.settings.get(key) for epoch in (first, second)]
            words = [f"no {key}" if value is None else f'{key} = "{value}"' for value in stated]
            raise InputError(
                f"{first.name} has {words[0]} and {second.name} has {words[1]}, so their coordinates are not on one "
                "surface. Adjust both with the same"
            )
