"""The sorts of chart that several reports use."""

from collections.abc import Mapping, Sequence

import numpy as np

from adjust.arrays import Floats, Integers, Mask
from adjust.report.parts import Chart, Correlations, Mark

MOST_DOTS, MOST_BARS = 4000, 20


def thinned(sizes: Floats) -> tuple[Integers, str]:
    """The dots to draw, and the caption that says so: the largest, and an even sample of the rest."""
    if len(sizes) <= MOST_DOTS:
        return np.arange(len(sizes)), ""
    # A stride could fall in step with a pattern of the rows.
    sample = np.random.default_rng(0).choice(len(sizes), MOST_DOTS - 200, replace=False)
    chosen = np.union1d(np.argpartition(-np.abs(sizes), 200)[:200], sample)
    return chosen, f"Shown are {len(chosen):,} of {len(sizes):,}: the 200 farthest out, and a sample of the rest."


def dots(x: Floats, y: Floats, flagged: Mask, word: str = "suspect") -> list[Mark]:
    marks = [Mark("points", x[~flagged], y[~flagged]), Mark("flagged", x[flagged], y[flagged], label=word)]
    return [mark for mark in marks if len(mark.x)]


def level(x: Floats, y: float, label: str = "") -> Mark:
    return Mark("dashed", np.array([x.min(), x.max()]), np.full(2, y), label=label)


def scatter(title: str, x_label: str, y_label: str, x: Floats, residuals: Floats, flagged: Mask) -> Chart:
    chosen, caption = thinned(residuals)
    return Chart(title, x_label, y_label, [*dots(x[chosen], residuals[chosen], flagged[chosen]), level(x, 0)], caption)


def normal_curve(edges: Floats, count: int, mean: float, sigma: float, label: str) -> Mark:
    x = np.linspace(edges[0], edges[-1], 101)
    density = np.exp(-(((x - mean) / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
    return Mark("line", x, count * (edges[1] - edges[0]) * density, label=label)


def histogram(title: str, letter: str, values: Floats) -> Chart:
    """Of values that should be standard normal."""
    reach = max(4, np.ceil(np.quantile(np.abs(values), 0.95) * 2))
    edges = np.linspace(-reach, reach, 17 if len(values) < 300 else 33)
    counts = np.histogram(np.clip(values, -reach, reach), edges)[0].astype(float)
    beyond = int(np.count_nonzero(np.abs(values) > reach))
    marks = [Mark("bars", edges, counts)]
    marks += [normal_curve(edges, len(values), 0, 1, "expected")] if reach <= 12 else []
    return Chart(
        title, letter, "readings", marks, f"The outer bars also hold the {beyond:,} beyond them." * bool(beyond)
    )


def bars(title: str, label: str, sizes: Mapping[str, float]) -> Chart:
    """The largest first."""
    names = sorted(sizes, key=lambda name: -abs(np.nan_to_num(sizes[name])))[:MOST_BARS]
    mark = Mark("bars", np.arange(len(names) + 1.0), np.nan_to_num([sizes[name] for name in names]))
    caption = f"These are the {len(names)} largest of {len(sizes):,}." * (len(names) < len(sizes))
    return Chart(title, label, "", [mark], caption, names)


def correlations_of(names: Sequence[str], covariance: Floats, caption: str = "") -> Correlations | None:
    """Of the quantities that have an uncertainty, if there are two."""
    sigma = np.sqrt(np.maximum(np.diag(covariance), 0))
    kept = np.flatnonzero(sigma > 0)
    values = np.clip(covariance[np.ix_(kept, kept)] / np.outer(sigma[kept], sigma[kept]), -1, 1)
    return Correlations([names[row] for row in kept.tolist()], values, caption) if len(kept) > 1 else None
