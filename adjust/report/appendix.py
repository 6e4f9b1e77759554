"""What a full report adds to an adjustment's tables: readings by instrument, reductions, charts and correlations."""

import numpy as np
import pandas as pd

from adjust import units
from adjust.arrays import Floats, Mask
from adjust.metrology.rounding import fixed
from adjust.network.results.geometry import has_plan, own_residuals, point_numbers, standardised, suspect_readings
from adjust.network.results.result import Result
from adjust.network.results.variables import OBSERVATION_VARIABLES
from adjust.outcome import Tabulated, data_of
from adjust.report.charts import MOST_BARS, bars, correlations_of, histogram, scatter
from adjust.report.parts import Chart, Correlations, Section
from adjust.report.user_units import Display

MOST_CORRELATED = 40


def readings(result: Result, display: Display) -> Section:
    observations = data_of(result).observations
    used = observations.assign(residual=own_residuals(result))[observations["used"]]
    table = pd.DataFrame({name: used[name] for name in ("instrument", "kind", "sigma", "redundancy")})
    # In the input's order, which a reopened result shares.
    groups = table.assign(squares=used["residual"] ** 2).groupby(
        ["instrument", "kind"], observed=True, dropna=False, sort=False
    )
    rows = [
        [
            name if isinstance(name, str) else "",
            kind,
            f"{len(part):,}",
            *(display.small(size, kind)[0] for size in (part["sigma"].min(), part["sigma"].max())),
            *display.small(part["squares"].mean() ** 0.5, kind),
            fixed(part["redundancy"].sum(), 1),
        ]
        for (name, kind), part in groups
    ]
    header = ["Instrument", "Kind", "used", "least σ", "greatest σ", "RMS residual", "", "redundancy"]
    return Section("Readings by instrument (σ is a reading's own error)", header, rows, (0, 1, 6))


def reductions(result: Result, display: Display) -> Section:
    observations, rows = data_of(result).observations, []
    for name in (name for name in observations if name.endswith("_correction") and name != "face_correction"):
        applied = observations[name][observations[name].fillna(0) != 0]
        for kind, values in applied.groupby(observations["kind"], observed=True, sort=False):
            low, high = sorted(display.sign(kind) * value for value in (values.min(), values.max()))
            sizes = [display.small(low, kind)[0], *display.small(high, kind)]
            rows.append([OBSERVATION_VARIABLES[name][1].capitalize(), kind, f"{len(values):,}", *sizes])
    remarks = [] if rows else ["No correction was applied to any reading."]
    if "face_correction" in observations and (turned := int((observations["face_correction"].fillna(0) != 0).sum())):
        remarks = [f"Readings turned from face two to face one: {turned:,}."]
    header = ["Reduction", "Kind", "readings", "least", "greatest", ""]
    return Section("Reductions (added to the readings)", header, rows, (0, 1, 5), remarks)


def _lengths(result: Result) -> Floats:
    """Of each reading's sight; NaN where its ends have no plan position."""
    places = np.vstack([data_of(result).coordinates, np.full(3, np.nan)])
    start, end = (
        places[point_numbers(data_of(result).observations, name, data_of(result).ids)] for name in ("from", "to")
    )
    return np.asarray(np.hypot(np.hypot(*(end - start)[:, :2].T), np.nan_to_num((end - start)[:, 2])))


def weakest_heights(outcome: Tabulated, display: Display) -> list[Chart]:
    """For what a map cannot show: points that have only a height, or only their height adjusted."""
    points, unit = data_of(outcome).tables["point"], display.small_length_unit
    if has_plan(outcome) and not ((points["sigma_h"] > 0) & ~(points["ellipse_major"] > 0)).any():
        return []
    chosen = points.dropna(subset="sigma_h").nlargest(MOST_BARS, "sigma_h")
    sigmas = dict(zip(chosen["point"], chosen["sigma_h"] / units.size_of(unit, "length"), strict=True))
    return [bars("The weakest heights", f"σ, {unit}", sigmas)]


def charts(result: Result, display: Display) -> list[Chart]:
    observations, (letter, statistic) = data_of(result).observations, standardised(result)
    found = weakest_heights(result, display)
    checked = ~np.isnan(statistic)
    if not checked.any():
        return found
    signs = np.ones(len(observations))
    for kind in observations["kind"].unique():
        signs[observations["kind"] == kind] = display.sign(kind)
    for _, axis, sign in display.axes:
        signs[observations["component"] == axis] = sign
    found.append(histogram("Standardised residuals", letter, (signs * statistic)[checked]))
    return found + _residual_charts(result, display, signs * own_residuals(result), checked)


def _residual_charts(result: Result, display: Display, residuals: Floats, checked: Mask) -> list[Chart]:
    """Against the length of the sight, or else against the reading's sigma, so that none is left out."""
    observations, suspect, found = data_of(result).observations, suspect_readings(result), []
    lengths = _lengths(result) / units.size_of(display.length_unit, "length")
    sighted, angular = ~np.isnan(lengths), observations["kind"].isin(display.angular).to_numpy()
    levelling = [name for name, kind in display.kinds.items() if kind.reduction == "geoid"]
    levelled = observations["kind"].isin(levelling).to_numpy()
    for name, of_kind, quantity, unit in (
        ("lengths", ~angular & ~levelled, "length", display.small_length_unit),
        ("angles", angular, "angle", display.small_angle_unit),
        ("levelling", levelled, "length", display.small_length_unit),
    ):
        size = units.size_of(unit, quantity)
        for against, label, across, known in (
            ("distance", f"length of the line, {display.length_unit}", lengths, sighted),
            ("σ", f"σ of the reading, {unit}", observations["sigma"].to_numpy() / size, ~sighted),
        ):
            if (rows := of_kind & known & checked).any():
                title, values = f"Residuals of {name} against {against}", residuals[rows] / size
                found.append(scatter(title, label, f"residual, {unit}", across[rows], values, suspect[rows]))
    return found


def correlations(result: Result, display: Display) -> Correlations | None:
    """Of the coordinates and estimated errors, on the user's axes. Orientations are left out."""
    data = data_of(result)
    rows, count = data.unknown_rows, 3 * len(data.points)
    errors = count + np.flatnonzero(data.parameters["parameter_station"].isna())
    rows, caption = rows[rows < count], ""
    if len(rows) > MOST_CORRELATED:
        points = np.unique(rows // 3)
        some = points[np.linspace(0, len(points) - 1, MOST_CORRELATED * len(points) // len(rows)).astype(int)]
        rows = rows[np.isin(rows // 3, some)]
        caption = f"These are {len(some)} of {len(points):,} points, taken evenly from the list."
    own = {"enh".index(axis): (place, name, sign) for place, (name, axis, sign) in enumerate(display.axes)}
    rows = np.array(sorted(rows.tolist(), key=lambda row: (own[row % 3][0], row)), dtype=int)
    names = [f"{data.ids[row // 3]}.{own[row % 3][1]}" for row in rows] + list(data.names(errors[:10]))
    signs = np.r_[[own[row % 3][2] for row in rows], np.ones(len(errors[:10]))]
    covariance = data.precision.covariance.of(data.precision.functions[np.r_[rows, errors[:10]]])
    return correlations_of(names, covariance * np.outer(signs, signs), caption)
