"""Simulated jobs in stages, and their joint adjustment by dense textbook formulas."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import adjust
from tests.textbook import ANGULAR, SI, exact, observe

TRUTH = {
    name: np.array(position, dtype=float)
    for name, position in {
        "A": (0, 0, 10),
        "B": (900, 50, 60),
        "C": (1000, 800, 150),
        "D": (-50, 700, 30),
        "E": (400, -500, 220),
        "X": (500, 350, 300),
        "Y": (450, 1400, 90),
        "Z": (1500, 1300, 20),
    }.items()
}
K, R, CENTRING, PRISM, STAFF = 2e-3, 5e-6, 1e-3, 1.5e-3, 2e-5
KINDS = {"h": ("level",), "en": ("direction", "distance"), "enh": ("direction", "slope", "zenith")}


def job(number, stations, targets, kinds, extra=(), seed=0):
    """Each station sees each target. The readings have the true K, R, prism and staff errors."""
    lines = [
        (kind, station, target, {"setup": f"{station}{number}"})
        for station in stations
        for target in targets
        for kind in kinds
        if station != target
    ]
    table = observe(TRUTH, [*lines, *extra], np.random.default_rng([number, seed]))
    length, level = table["kind"].isin(["distance", "slope"]), table["kind"] == "level"
    table["value"] += length * (K + R * table["value"] - PRISM * (table["to"] == "C")) + level * STAFF * table["value"]
    return table


def three_jobs(axes, extra=()):
    """The second job holds a part of the first, and the third a part of the second."""
    kinds = KINDS[axes]
    return [job(1, "ABCE", "ABCDE", kinds), job(2, "XB", "BCDXY", kinds, extra), job(3, "ZY", "CXYZ", kinds)]


def keys_of(axes, estimate=()):
    if axes == "h":
        return {"shared": {"staff": {"id": "s1", "scale_sigma": f"{1e6 * STAFF} ppm", "where": {"kind": "level"}}}}
    stated = {"additive_sigma": f"{K} m", "scale_sigma": f"{1e6 * R} ppm", "centring_sigma": f"{CENTRING} m"}
    prism = {"id": "p1", "additive_sigma": f"{PRISM} m", "where": {"to": "C"}}
    return {"instruments": {"TS": {"serial": "7", "estimate": list(estimate), **stated}}, "shared": {"prism": prism}}


@dataclass
class Roles:
    """Axes by point. `given` has the coordinates where they are not the true ones."""

    fix: dict = field(default_factory=dict)
    weighted: dict = field(default_factory=dict)
    datum: dict = field(default_factory=dict)
    given: dict = field(default_factory=dict)

    def __or__(self, other):
        return Roles(*(ours | theirs for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True)))

    def table(self, names, axes):
        rows = [
            {"id": name, "fix": self.fix.get(name), "datum": self.datum.get(name)}
            | {axis: (TRUTH | self.given)[name]["enh".index(axis)] for axis in axes}
            | {f"sigma_{axis}": WEIGHT for axis in self.weighted.get(name, "")}
            for name in names
        ]
        return pd.DataFrame(rows) if rows else None


WEIGHT = 3e-3


def in_stages(tables, roles, axes, keys, folder=None, listed=None):
    """Each job on the one before. A job gives the coordinates of its new points, or of those `listed` for it."""
    results, known = [], set()
    for k, (table, role) in enumerate(zip(tables, roles, strict=True)):
        names = sorted({*table["from"], *table["to"]} - known | {*role.fix, *role.weighted})
        names = listed[k] if listed else names
        known |= {*table["from"], *table["to"]}
        control = {"control": results[-1]} if results else {}
        own = keys[k] if isinstance(keys, list) else keys
        results.append(adjust.Network(table, role.table(names, axes), **control, **own, **SI).adjust())
        if folder:
            results[-1].write(folder / f"{k}.nc")
            results[-1] = adjust.open_result(folder / f"{k}.nc")
    return results


@dataclass
class Joint:
    values: pd.Series
    covariance: pd.DataFrame
    squares: float
    dof: int


def jointly(tables, roles, axes, *, estimate=(), shared=True, start=None):
    """Gauss–Newton with a full D(ΔX). A defect is settled by least change of the datum components."""
    table = pd.concat(tables, ignore_index=True)
    rows, kind = table.to_dict("records"), table["kind"]
    given = TRUTH | roles.given
    at = {name: (start or given)[name].copy() for name in sorted({*table["from"], *table["to"]})}
    free = [(name, axis) for name in at for axis in axes if axis not in roles.fix.get(name, "")]
    weighted = [(name, axis) for name, own in roles.weighted.items() for axis in own]
    sets = pd.get_dummies(table["setup"].where(kind == "direction")).to_numpy(float)
    length, angular = kind.isin(["distance", "slope"]).to_numpy(), kind.isin(ANGULAR).to_numpy()

    def computed(name=None, axis="e", step=0.0):
        moved = at | ({name: at[name] + step * np.eye(3)["enh".index(axis)]} if name else {})
        return np.array([exact(row, moved) if name in (None, row["from"], row["to"]) else 0 for row in rows])

    def wrapped(values):
        return np.where(angular, (values + np.pi) % (2 * np.pi) - np.pi, values)

    def gradient(name, axis):
        return wrapped(computed(name, axis, 1e-2) - computed(name, axis, -1e-2)) / 2e-2

    def offsets(components):
        return np.array([(at[name] - given[name])["enh".index(axis)] for name, axis in components])

    first = sets.argmax(axis=0) if sets.size else []
    others = np.r_[(computed() - table["value"].to_numpy())[first], np.zeros(len(estimate))]
    marked = np.r_[[axis in roles.datum.get(name, "") for name, axis in free], np.zeros(len(others))]
    for _ in range(4):
        flat = computed()
        terms = {"additive": (length * 1.0, K), "scale": (length * flat, R)}
        more = np.column_stack([-sets, *(terms[name][0] for name in estimate)])
        design = np.column_stack([*(gradient(*component) for component in free), more])
        sources = [column * sigma for name, (column, sigma) in terms.items() if name not in estimate]
        sources += [PRISM * length * (table["to"] == "C"), STAFF * flat * (kind == "level")]
        for (setup, station), _ in table[kind != "level"].groupby(["setup", "from"]):
            sources += [CENTRING * gradient(station, axis) * (table["setup"] == setup) for axis in "en"]
        loadings = np.pad(np.column_stack(sources), ((0, len(weighted)), (0, 0))) * shared
        errors = np.diag(np.r_[table["sigma"], [WEIGHT] * len(weighted)] ** 2) + loadings @ loadings.T
        design = np.vstack([design, np.eye(design.shape[1])[[free.index(one) for one in weighted]]])
        misclosures = np.r_[wrapped(table["value"].to_numpy() - flat - more @ others), -offsets(weighted)]

        root = np.linalg.inv(np.linalg.cholesky(errors))
        scale = np.linalg.norm(root @ design, axis=0)
        left, singular, turn = np.linalg.svd(root @ design / scale, full_matrices=False)
        rank = np.count_nonzero(singular > 1e-7)
        null = (turn[rank:] / scale).T
        back = null @ np.linalg.solve(null.T @ (null * marked[:, None]), null.T * marked)
        gain = (np.eye(len(scale)) - back) @ (turn[:rank].T / singular[:rank] / scale[:, None]) @ left[:, :rank].T
        step = gain @ root @ misclosures - back @ np.r_[offsets(free), others]
        for (name, axis), change in zip(free, step, strict=False):
            at[name]["enh".index(axis)] += change
        others += step[len(free) :]
    names = [f"{name}.{axis}" for name, axis in free] + [""] * sets.shape[1] + [f"TS.{one}_error" for one in estimate]
    values = np.r_[[at[name]["enh".index(axis)] for name, axis in free], others]
    squares = float(np.sum((root @ misclosures) ** 2))
    return Joint(pd.Series(values, names), pd.DataFrame(gain @ gain.T, names, names), squares, len(design) - rank)


def assert_joint(results, joint):
    """The last stage to 0.001 mm and to 1e-4 of σᵢσⱼ. The stages' squares and degrees of freedom add up."""
    last = results[-1]
    found = {f"{name}.{axis}": value for axis in "enh" for name, value in last.points[axis].items()}
    found |= last.dataset["parameter_value"].to_series().to_dict()
    names = [name for name in joint.values.index if name in found]
    assert len(names) >= 2
    np.testing.assert_allclose([found[name] for name in names], joint.values[names], atol=1e-6, rtol=0)
    expected = joint.covariance.loc[names, names].to_numpy()
    sigma = np.sqrt(np.diag(expected)) + 1e-7
    matrix = last.dataset["covariance"].sel(row=names, column=names).to_numpy()
    assert np.abs((matrix - expected) / np.outer(sigma, sigma)).max() < 1e-4
    stated = [last.points.loc[name[0], f"sigma_{name[2]}"] for name in names if name[1] == "."]
    np.testing.assert_allclose(stated, sigma[: len(stated)], rtol=1e-4, atol=2e-7)
    assert sum(result.summary["dof"] for result in results) == joint.dof
    np.testing.assert_allclose(sum(result.summary["weighted_squares"] for result in results), joint.squares, rtol=1e-4)
