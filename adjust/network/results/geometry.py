"""What any drawing of a result, plan or comparison shows: positions, distinct lines, and ellipses at one scale."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Integers, Mask
from adjust.network.model.kinds import AXES
from adjust.outcome import Tabulated, data_of
from adjust.tables.labels import labels

_ELLIPSE = ("major", "minor", "azimuth")


@dataclass(frozen=True)
class Geometry:
    """Metres and radians, on east, north and height. Arrays have a row for each row of the table of points."""

    # NaN where a point has no such coordinate.
    positions: Floats
    # Fixed or weighted; in a comparison, stable.
    control: Mask
    # Those that settle a free network's datum.
    datum: Mask
    # A row for each pair of placed points that was observed: `start` and `end` (rows of `positions`), `measured`
    # (the kinds), `used` and `left_out` (counts of readings), `suspect`, and `size` (the largest |w|).
    lines: pd.DataFrame
    # Semi-major axis, semi-minor axis and azimuth, at their true size.
    ellipses: Floats
    # What the ellipses are, in words.
    meaning: str
    # On east and north. Only a comparison has them.
    displacements: Floats | None
    # The usual distance between neighbours, from which symbols take their size.
    spacing: float
    # Of ellipses and displacements alike.
    exaggeration: int

    @property
    def placed(self) -> Mask:
        return _placed(self.positions)

    @property
    def centres(self) -> Floats:
        """Where each ellipse is drawn: on its point, or on the tip of its displacement."""
        plan = self.positions[:, :2]
        return plan if self.displacements is None else plan + self.exaggeration * self.displacements

    @property
    def with_ellipse(self) -> Integers:
        """The points whose ellipse is large enough to be drawn."""
        return np.flatnonzero(self.placed & (self.exaggeration * self.ellipses[:, 0] > 1e-4 * self.spacing))

    @property
    def with_displacement(self) -> Integers:
        length = np.hypot(*(self.centres - self.positions[:, :2]).T)
        return np.flatnonzero(length > 1e-4 * self.spacing)

    def semi_axes(self, points: Integers) -> tuple[Floats, Floats]:
        """The drawn major and minor semi-axes as vectors, the minor a quarter turn anticlockwise of the major."""
        major, minor, azimuth = self.ellipses[points].T
        # An ellipse of no width, as where one coordinate is fixed, is no valid shape in GIS or CAD.
        minor = np.maximum(minor, major / 100)
        sine, cosine = self.exaggeration * np.sin(azimuth), self.exaggeration * np.cos(azimuth)
        return np.column_stack([major * sine, major * cosine]), np.column_stack([-minor * cosine, minor * sine])

    def outlines(self, points: Integers, sides: int = 36) -> Floats:
        """The drawn ellipses as closed anticlockwise rings (points, sides + 1, 2)."""
        major, minor = self.semi_axes(points)
        turn = (2 * np.pi / sides * (np.arange(sides + 1) % sides))[:, None]
        rings: Floats = self.centres[points, None] + np.cos(turn) * major[:, None] + np.sin(turn) * minor[:, None]
        return rings


def has_plan(outcome: Tabulated) -> bool:
    points = data_of(outcome).tables["point"]
    return "e" in points and bool(_placed(points[list(AXES)].to_numpy()).any())


def standardised(outcome: Tabulated) -> tuple[str, Floats]:
    """The letter of the statistic that judges each reading, and its values."""
    facts, table = data_of(outcome).record.summary, data_of(outcome).tables["observation"]
    if facts["variance"] != "aposteriori":
        return "w", table["w"].to_numpy()
    # Residuals of pure rounding have a τ too, which means nothing.
    return "τ", table["tau"].to_numpy() if facts["variance_factor"] > 1e-8 else table["w"].to_numpy() / 1e-4


def own_residuals(outcome: Tabulated) -> Floats:
    """A result of the first release has only the whole residuals."""
    table = data_of(outcome).tables["observation"]
    return np.asarray(table.get("own_residual", table["residual"]))


def suspect_readings(outcome: Tabulated) -> Mask:
    """Those beyond the critical value: by w, or by τ a posteriori. A plan has none."""
    observations, summary = data_of(outcome).tables["observation"], data_of(outcome).record.summary
    if "w" not in observations or not summary["critical_value"]:
        return np.zeros(len(observations), dtype=bool)
    suspect: Mask = np.abs(standardised(outcome)[1]) > summary["critical_value"]
    return suspect


def geometry_of(outcome: Tabulated, without: Mask | None = None) -> Geometry:
    """Of an outcome that `has_plan`. The points `without` count as having no position."""
    points = data_of(outcome).tables["point"]
    ids, positions = pd.Index(points["point"].to_numpy(), dtype=object), points[list(AXES)].to_numpy()
    positions = positions if without is None else np.where(without[:, None], np.nan, positions)
    placed, displacements = _placed(positions), None
    if "de" in points:
        control, displacements = points["stable"].to_numpy(), points[["de", "dn"]].to_numpy()
        ellipses = points[[f"confidence_{name}" for name in _ELLIPSE]].to_numpy()
        meaning = f"{100 * outcome.summary['confidence']:g} % confidence ellipses"
        # An arrow points one way only, and so has more room than an ellipse.
        reach = np.fmax(ellipses[:, 0], np.hypot(*displacements.T) / 3)
    else:
        observations = data_of(outcome).tables["observation"]
        weighted = observations["from"][(observations["kind"] == "coordinate") & observations["used"]]
        control = points["fix"].notna().to_numpy() | ids.isin(weighted.unique())
        ellipses, meaning = points[[f"ellipse_{name}" for name in _ELLIPSE]].to_numpy(), "standard ellipses"
        reach = ellipses[:, 0]
    spacing = _spacing(positions[placed, :2])
    lines = _lines(outcome, ids, placed)
    datum = points["datum"].notna().to_numpy() & ~control if "datum" in points else np.zeros(len(ids), dtype=bool)
    return Geometry(positions, control, datum, lines, ellipses, meaning, displacements, spacing, _scale(reach, spacing))


def _placed(positions: Floats) -> Mask:
    placed: Mask = np.isfinite(positions[:, 0] + positions[:, 1])
    return placed


def _spacing(plan: Floats) -> float:
    from scipy.spatial import KDTree

    # Marks within a decimetre, such as two prisms on a pillar, are one place.
    places = np.unique(np.round(plan[:, 0] + 1j * plan[:, 1], 1))
    if len(places) < 2:
        return 0.1
    plan = np.column_stack([places.real, places.imag])
    return float(np.median(KDTree(plan).query(plan, k=2)[0][:, 1]))


def _scale(reach: Floats, spacing: float) -> int:
    """A round number, such that most ellipses keep clear of their neighbours'."""
    reach = reach[reach > 1e-9]
    if not len(reach):
        return 1
    # One weak point may overlap others, or it would shrink all the rest to dots.
    size = float(max(np.quantile(reach, 0.9), reach.max() / 4))
    return int(round_below(max(0.45 * spacing / size, 1)))


def round_below(value: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is not above it."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * next((step for step in (5, 2) if step * power <= value), 1)


def point_numbers(table: pd.DataFrame, end: str, ids: pd.Index) -> Integers:
    """For each reading, the row of the point at this end, or −1."""
    column = table[end].array
    numbers: Integers = np.r_[ids.get_indexer(column.categories), -1][column.codes]
    return numbers


def _pairs(table: pd.DataFrame, prefix: str, ids: pd.Index, placed: Mask) -> tuple[Integers, Integers]:
    """For each sight between placed points, its row and a number for its pair. An angle has two sights."""

    def points(end: str) -> Integers:
        found = point_numbers(table, prefix + end, ids)
        return np.where(placed[found], found, -1)

    far = np.array([points(end) for end in ("to", "back") if prefix + end in table])
    low, high = np.minimum(points("from"), far), np.maximum(points("from"), far)
    sights = (low >= 0) & (low < high)
    return np.nonzero(sights)[1], low[sights] * len(ids) + high[sights]


def _lines(outcome: Tabulated, ids: pd.Index, placed: Mask) -> pd.DataFrame:
    tables = data_of(outcome).tables
    if "observation" not in tables:
        numbers = {name: np.zeros(0, dtype=int) for name in ("start", "end", "measured", "used", "left_out", "size")}
        return pd.DataFrame(numbers | {"suspect": np.zeros(0, dtype=bool)})
    observations = tables["observation"]
    rows, sights = _pairs(observations, "", ids, placed)
    pairs, line = np.unique(sights, return_inverse=True)

    kind, present = observations["kind"].array, np.zeros(len(pairs), dtype=int)
    np.bitwise_or.at(present, line, 1 << kind.codes[rows].astype(int))
    mixes, mix = np.unique(present, return_inverse=True)
    words = (", ".join(sorted(name for k, name in enumerate(kind.categories) if bits >> k & 1)) for bits in mixes)

    doubted = [sights[suspect_readings(outcome)[rows]]]
    doubted += [_pairs(tables[name], f"{name}_", ids, placed)[1] for name in ("blunder", "mistake") if name in tables]
    if (groups := tables.get("group_test")) is not None:
        doubted.append(_pairs(groups[groups["group_test_suspect"]], "group_test_", ids, placed)[1])
    used = observations["used"].to_numpy()[rows]
    size = np.zeros(len(pairs))
    if "w" in observations:
        np.maximum.at(size, line, np.abs(np.nan_to_num(observations["w"].to_numpy()[rows])))
    return pd.DataFrame(
        {
            "start": pairs // len(ids),
            "end": pairs % len(ids),
            "measured": labels(mix, words),
            "used": np.bincount(line[used], minlength=len(pairs)),
            "left_out": np.bincount(line[~used], minlength=len(pairs)),
            "suspect": np.isin(pairs, np.concatenate(doubted)),
            "size": size,
        }
    )
