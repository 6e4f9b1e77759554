"""Which readings are in use, and the reason for each that is not."""

import numpy as np
import pandas as pd

from adjust.arrays import Integers, any_column
from adjust.exceptions import SolveError
from adjust.network.model.survey import Survey
from adjust.network.solver.determinability import Exclusion
from adjust.tables.labels import labels


class Selection:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._reason = survey.observations.reason.codes.astype(np.int16)
        self._reasons = list(survey.observations.reason.categories)
        self.rows: Integers = np.flatnonzero(self._reason < 0)
        self.findings: list[Exclusion] = []
        # Of points that stay in, though they are weak.
        self.doubts: list[str] = []

    def leave_out(self, findings: list[Exclusion]) -> bool:
        """Set aside every reading that depends on these coordinates. Returns whether there were any."""
        survey, before = self._survey, len(self.rows)
        for finding in findings:
            touched = np.isin(survey.ends[:, self.rows], finding.points).any(axis=0)
            touched &= any_column(survey.kinds.uses_axis[:, finding.axes])[survey.kind[self.rows]]
            if finding.rows is not None:
                touched |= np.isin(self.rows, finding.rows)
            self._reasons.append(f"point left out: {finding.reason}" if len(finding.points) else finding.reason)
            self._reason[self.rows[touched]] = len(self._reasons) - 1
            self.rows = self.rows[~touched]
        self.findings += findings
        if not len(self.rows):
            raise self.failure()
        return len(self.rows) < before

    def reasons(self) -> pd.Categorical:
        return labels(self._reason, self._reasons)

    def points(self) -> Integers:
        return np.unique(np.concatenate([np.zeros(0, dtype=int), *(finding.points for finding in self.findings)]))

    def failure(self) -> SolveError:
        if not self.findings:
            return SolveError("there is nothing to adjust: every observation is marked as not used or cannot be used")
        lines = [finding.message for finding in self.findings[:20]]
        return SolveError(
            "\n".join(["the observations do not determine the network.", *lines]),
            self._survey.points.id[self.points()],
        )
