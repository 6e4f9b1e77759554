"""Small simulated surveys whose full covariance is written out, for the dense formulas."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

import adjust
from tests.textbook import SI, adjust_densely, observe, point_table

K, R = 2e-3, 3e-6


@dataclass
class Survey:
    truth: dict
    table: pd.DataFrame
    correlation: np.ndarray
    fixed: tuple

    def network(self, given=None, **settings):
        first, second = np.nonzero(np.triu(self.correlation, 1))
        pairs = pd.DataFrame({"first": first, "second": second, "correlation": self.correlation[first, second]})
        return adjust.Network(
            self.table.assign(id=np.arange(len(self.table))),
            point_table(given or self.truth, fix=dict.fromkeys(self.fixed, "en")),
            correlations=pairs,
            instruments={"default": {"additive_sigma": f"{K} m", "scale_sigma": f"{R * 1e6} ppm"}},
            **SI | settings,
        )

    def own(self, sigma=None):
        sigma = self.table["sigma"].to_numpy() if sigma is None else sigma
        return self.correlation * np.outer(sigma, sigma)

    def shared(self, computed):
        distance = (self.table["kind"] == "distance").to_numpy() * 1.0
        return K**2 * np.outer(distance, distance) + R**2 * np.outer(distance * computed, distance * computed)

    def unknowns(self, released=()):
        return [f"{name}.{axis}" for name in self.truth if name not in self.fixed or name in released for axis in "en"]

    def dense(self, released=(), given=None, sigma=None):
        def covariance(computed, _):
            return self.own(sigma) + self.shared(computed)

        return adjust_densely(self.table, given or self.truth, self.unknowns(released), covariance)

    def without(self, rows):
        kept = np.setdiff1d(np.arange(len(self.table)), rows)
        table = self.table.iloc[kept].reset_index(drop=True)
        return Survey(self.truth, table, self.correlation[np.ix_(kept, kept)], self.fixed)

    def spoilt(self, errors):
        table = self.table.copy()
        for row, error in errors.items():
            table.loc[row, "value"] += error
        return Survey(self.truth, table, self.correlation, self.fixed)


def correlated_survey(seed, points=7, fixed=("P0", "P1", "P2")):
    """All distances and some angles of a ring, correlated in threes, with a shared K and R."""
    random = np.random.default_rng(seed)
    turn = 2 * np.pi * (np.arange(points) + random.uniform(-0.2, 0.2, points)) / points
    ring = np.column_stack([np.sin(turn), np.cos(turn)]) * random.uniform(300, 600, (points, 1))
    truth = {f"P{k}": position for k, position in enumerate(ring)}
    names = list(truth)
    lines = [("distance", *pair) for pair in combinations(names, 2)]
    lines += [("angle", names[k], names[k - 1], {"back": names[k - 3]}) for k in range(points)]
    table = observe(truth, lines)
    correlation = np.eye(len(table))
    for rows in random.permutation(len(table))[:15].reshape(-1, 3):
        block = np.cov(random.standard_normal((3, 6)))
        correlation[np.ix_(rows, rows)] = block / np.sqrt(np.outer(np.diag(block), np.diag(block)))
    survey = Survey(truth, table, correlation, fixed)
    errors = survey.own() + survey.shared(table["value"].to_numpy())
    table["value"] += np.linalg.cholesky(errors) @ random.standard_normal(len(table))
    return survey


def planted(simulation, rows, errors):
    observations = simulation.observations.copy()
    observations.loc[rows, "value"] += errors
    return adjust.Network(observations, simulation.points, **simulation.settings)


def left_out(result):
    return set(np.flatnonzero(~result.dataset["used"].to_numpy()).tolist())
