"""How often the stated 95 % regions hold the truth: `python -m benchmarks.regions [components]`.

All surveys are simulated. A whole adjustment of every draw would take hours. So each network is linearised once, and
its draws are adjusted together by dense formulas, each with a variance factor of its own. The regions are the
product's. `mismatch` puts draws through the whole product as well, to show that both give the same.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

import adjust
from adjust.core.regions import Estimated, Regions, Variances, confidence_regions
from adjust.core.statistics import ellipse

PLACES = {"A": (0, 0, 10), "B": (600, 0, 14), "C": (650, 450, 25), "D": (0, 420, 18), "E": (250, 170, 31)}
DOFS = (3, 10, 100)
LAYOUTS = ("distances", "levelled", "traverse", "control")
# The shared errors' sigmas, in those of one reading.
SHARED = {"none": 0.0, "small": 0.3, "comparable": 1.0, "dominant": 5.0}
# The readings' true sigmas over their stated ones.
WRONG = (1.0, 3.0, 1 / 3)
_SI = {"units": {"angle": "rad", "sigma": {"length": "m", "angle": "rad"}}, "curvature": False}


def _reading(kind: str, station: str, target: str) -> dict[str, Any]:
    east, north, up = np.subtract(PLACES[target], PLACES[station])
    flat = np.hypot(east, north)
    value, sigma = {
        "distance": (flat, 1e-3),
        "level": (up, 1e-3),
        "slope": (np.hypot(flat, up), 1e-3),
        "direction": (np.arctan2(east, north) % (2 * np.pi), 3e-6),
        "zenith": (np.arctan2(flat, up), 3e-6),
    }[kind]
    return {"kind": kind, "from": station, "to": target, "setup": station, "value": value, "sigma": sigma}


def network(layout: str, dof: int, shared: float) -> adjust.Network:
    """Five points and exact readings, which are repeated until there are `dof` degrees of freedom."""
    points = pd.DataFrame([(name, *place) for name, place in PLACES.items()], columns=["id", *"enh"], dtype=object)
    points["fix"] = ["enh", "enh", "", "", ""]
    size = f"{shared} mm"
    if layout == "traverse":
        legs = ["AD", "DE", "EC", "CB"]
        lines = [(kind, *leg) for leg in legs for kind in ("slope", "zenith")]
        lines += [("direction", *sight) for sight in ("AB", "AD", "DA", "DE", "ED", "EC", "CE", "CB")]
        spare = [(kind, *leg[::-1]) for leg in legs for kind in ("slope", "zenith")][:-2] + lines
        keys: dict[str, Any] = {
            "instruments": {"T": dict.fromkeys(("centring_sigma", "target_centring_sigma", "height_sigma"), size)}
        }
    else:
        pairs = list(combinations(PLACES, 2))[1:]
        lines = [("distance", *pair) for pair in pairs] + [("level", *leg) for leg in ("AD", "DE", "EC", "CB")]
        spare = lines[::-1]
        # The three degrees of freedom are all in the distances, or one is in the levelling.
        del lines[-1 if layout == "distances" else 8]
        keys = {"instruments": {"T": {"additive_sigma": size, "scale_sigma": f"{2 * shared} ppm"}}}
    if layout == "control" and shared:
        keys, points["fix"] = {}, ""
        for axis in "enh":
            points[f"sigma_{axis}"] = [1e-3 * shared] * 2 + [np.nan] * 3
    lines += [spare[k % len(spare)] for k in range(dof - 3)]
    return adjust.Network(pd.DataFrame([_reading(*line) for line in lines]), points, **keys, **_SI)


@dataclass
class Study:
    """In the basis `turn`, the readings are independent with the variances factor·own + 1 − own."""

    network: adjust.Network

    def __post_init__(self) -> None:
        result = self.network.adjust()
        system, self.dof = result.system(), result.summary["dof"]
        self.rows = result.observations.iloc[system.rows]
        variances, loadings = system.own_covariance.diagonal(), system.loadings.toarray()
        scaled = np.diag(variances * (self.rows["kind"] != "coordinate").to_numpy())
        own, self.turn = linalg.eigh(scaled, np.diag(variances) + loadings @ loadings.T)
        self.own, self.design = np.clip(own, 0, 1), self.turn.T @ system.design.toarray()
        self.columns = np.array([[system.unknowns.index(f"{point}.{axis}") for point in "CDE"] for axis in "enh"])

    @cached_property
    def _contrasts(self) -> tuple[Any, Any]:
        """The same for the combinations of readings that no unknown changes."""
        basis = linalg.null_space(self.design.T)
        own, turn = np.linalg.eigh(basis.T * self.own @ basis)
        return np.clip(own, 0, 1), basis @ turn

    def draw(self, count: int, wrong: float, random: np.random.Generator) -> Any:
        return random.standard_normal((count, len(self.own))) * np.sqrt(wrong**2 * self.own + 1 - self.own)

    def factors(self, errors: Any) -> tuple[Any, Any]:
        """Each draw's variance factor and the readings' redundancy. The factor is NaN if it falls to nothing."""
        own, basis = self._contrasts
        own, group, counts = np.unique(own.round(9), return_inverse=True, return_counts=True)
        squares = (errors @ basis) ** 2 @ np.eye(len(own))[group]

        def excess(log_factor: Any) -> tuple[Any, Any]:
            part = np.exp(log_factor)[:, None] * own
            whole = part + 1 - own
            return np.sum(part / whole * (squares / whole - counts), axis=1), part / whole @ counts

        # From the stated sigmas to the first change of sign, and then by halving.
        place = np.zeros(len(errors))
        way = np.sign(excess(place)[0])
        for step in (*[1.0] * 19, *0.5 ** np.arange(1, 14)):
            place = np.where(excess(place + way * step)[0] * way > 0, place + way * step, place)
        return np.where(place > np.log(1e-8), np.exp(place), np.nan), excess(place)[1]

    def adjusted(self, errors: Any, variance: str) -> tuple[Any, Variances, Regions]:
        """The errors of the three new points of each draw, their variances and their regions."""
        factor, redundancy = self.factors(errors) if variance == "aposteriori" else np.full((2, len(errors)), np.nan)
        scaled = np.nan_to_num(factor, nan=1.0)[:, None] * self.own
        weights, size = 1 / (scaled + 1 - self.own), self.design.shape[1]
        products = np.einsum("ni,nj->nij", self.design, self.design).reshape(-1, size**2)
        inverse = np.linalg.inv((weights @ products).reshape(-1, size, size))[:, self.columns.ravel()]

        def spread(variances: Any) -> Variances:
            matrix = inverse @ ((weights**2 * variances) @ products).reshape(-1, size, size) @ inverse.mT
            blocks = np.einsum("dipjp->ijdp", matrix.reshape(-1, 3, 3, 3, 3)).reshape(3, 3, -1)
            return Variances(blocks[0, 0], blocks[1, 1], blocks[2, 2], blocks[0, 1])

        whole = spread(1 / weights)
        estimated = Estimated(spread(scaled * ~np.isnan(factor)[:, None]), np.repeat(np.nan_to_num(redundancy), 3))
        found = (inverse @ ((weights * errors) @ self.design)[:, :, None]).reshape(-1, 3, 3)
        found = found.transpose(1, 0, 2).reshape(3, -1)
        return found, whole, confidence_regions(whole, [estimated] * (variance == "aposteriori"), 0.95)

    def coverage(self, variance: str, wrong: float, draws: int, seed: int = 0) -> Any:
        """Of the ellipse, the circle and the height's interval, in per cent."""
        errors = self.draw(draws, wrong, np.random.default_rng(seed))
        found, whole, regions = self.adjusted(errors, variance)
        return 100 * np.mean(_held(found, ellipse(whole.east, whole.north, whole.cross)[2], regions), axis=1)

    def in_full(self, errors: Any, **options: Any) -> tuple[Any, Any, Regions]:
        """One draw through the whole product: the new points' errors, their ellipses' azimuths, and their regions."""
        plain, control = np.linalg.solve(self.turn.T, errors), (self.rows["kind"] == "coordinate").to_numpy()
        readings, points = self.network.observations, self.network.points
        readings["value"] += plain[~control]
        for error, point, axis in zip(plain[control], *self.rows[control][["from", "component"]].T.values, strict=True):
            points.loc[point, axis] += error
        stated = self.network.replace(observations=readings, points=points).adjust(**options).points.loc[list("CDE")]
        found = (stated[list("enh")].to_numpy() - [PLACES[point] for point in "CDE"]).T
        sizes = (stated[f"confidence_{name}"].to_numpy() for name in Regions._fields)
        return found, stated["ellipse_azimuth"].to_numpy(), Regions(*sizes)

    def mismatch(self, variance: str, wrong: float, seed: int) -> float:
        """The largest difference between the dense figures of one draw and the product's, in the region's size."""
        errors = self.draw(1, wrong, np.random.default_rng(seed))
        found, _, regions = self.adjusted(errors, variance)
        moved, _, sizes = self.in_full(errors[0], variance=variance)
        return float(max(np.abs(np.divide(sizes, regions) - 1).max(), np.abs((moved - found) / regions.radius).max()))

    def coverage_in_full(self, wrong: float, draws: int, seed: int = 0, **options: Any) -> Any:
        """As `coverage`, with a whole adjustment of each draw."""
        errors = self.draw(draws, wrong, np.random.default_rng(seed))
        return 100 * np.mean([_held(*self.in_full(one, **options)) for one in errors], axis=(0, 2))


def _held(found: Any, azimuth: Any, regions: Regions) -> Any:
    """Whether the ellipse, the circle and the height's interval (rows) hold each point (columns)."""
    east, north, height = found
    along = east * np.sin(azimuth) + north * np.cos(azimuth)
    across = east * np.cos(azimuth) - north * np.sin(azimuth)
    inside = np.hypot(along / regions.major, across / regions.minor)
    return np.array([inside, np.hypot(east, north) / regions.radius, np.abs(height) / regions.h]) <= 1


def components(draws: int) -> Iterator[str]:
    """Variance components, by whole adjustments. The readings err by twice their stated sigmas."""
    for layout, dof, shared in (("traverse", 10, "none"), ("traverse", 30, "comparable")):
        study = Study(network(layout, dof, SHARED[shared]))
        held = study.coverage_in_full(2.0, draws, variance_components=True)
        yield f"{layout}, {dof} dof, shared errors {shared}: ellipse, circle, height {held.round(1)}"


def table(draws: int) -> Iterator[str]:
    """Each cell is the range over the layouts and the three sorts of region."""
    yield "| Shared errors | dof | A priori | A posteriori, sigmas right | stated at a third | stated threefold |"
    yield "|---|---|---|---|---|---|"
    columns = [("apriori", 1.0), *(("aposteriori", wrong) for wrong in WRONG)]
    worst = 0.0
    for seed, ((name, shared), dof) in enumerate(product(SHARED.items(), DOFS)):
        studies = [Study(network(layout, dof, shared)) for layout in LAYOUTS]
        assert all(study.dof == dof for study in studies)
        cells = [np.array([study.coverage(*column, draws, seed) for study in studies]) for column in columns]
        worst = max(worst, studies[seed % len(studies)].mismatch("aposteriori", WRONG[seed % 3], seed))
        yield f"| {name} | {dof} | " + " | ".join(f"{cell.min():.1f}–{cell.max():.1f}" for cell in cells) + " |"
    yield f"\nOne draw of each row went through the whole product, which agreed to {100 * worst:.2g} % of a region."


if __name__ == "__main__":
    for line in components(300) if sys.argv[1:] == ["components"] else table(5000):
        print(line, flush=True)
