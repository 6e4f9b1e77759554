"""Readings arranged in the clusters of gama-local XML, with each cluster's band of covariances."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from adjust.arrays import Floats, Integers, Mask, Names, Sparse, number_rows
from adjust.exceptions import counted
from adjust.formats import spelling
from adjust.network.kinds import KINDS

ELEMENTS = ("coordinates", "obs", "height-differences", "vectors")
COORDINATES, SIGHTS, LEVELS, VECTORS = range(4)
SORT = np.array([{"coordinate": COORDINATES, "level": LEVELS, "vector": VECTORS}.get(k.name, SIGHTS) for k in KINDS])


@dataclass(frozen=True)
class Clusters:
    """`order` lists the readings as the file has them, and `number` gives the cluster of each in that order."""

    order: Integers
    number: Integers
    # Between places in `order`, above the diagonal.
    correlation: Sparse

    @property
    def starts(self) -> Integers:
        return np.flatnonzero(np.diff(self.number, prepend=-1))

    @property
    def bands(self) -> Integers:
        bands = np.zeros(self.number[-1] + 1, dtype=int)
        np.maximum.at(bands, self.number[self.correlation.row], self.correlation.col - self.correlation.row)
        return bands

    def matrices(self, sigma: Floats, wanted: Mask) -> Names:
        """A <cov-mat> for each wanted cluster. `sigma` is in the file's order and units, signed as its axes are."""
        text = np.full(len(wanted), "", dtype=object)
        rows = np.flatnonzero(wanted[self.number])
        if not len(rows):
            return text
        bands, sizes, cluster = self.bands, np.bincount(self.number), self.number[rows]
        widths = np.minimum(bands[cluster] + 1, np.cumsum(sizes)[cluster] - rows)
        diagonal = np.zeros(len(sigma), dtype=int)
        diagonal[rows] = np.cumsum(widths) - widths
        entries, pairs = np.zeros(widths.sum()), self.correlation
        entries[diagonal[rows]] = sigma[rows] ** 2
        entries[diagonal[pairs.row] + pairs.col - pairs.row] = pairs.data * sigma[pairs.row] * sigma[pairs.col]
        gaps = np.full(len(entries), " ", dtype=object)
        gaps[diagonal[rows] + widths - 1] = "\n"
        # One join and one split, as adding up strings would take quadratic time.
        gaps[diagonal[np.cumsum(sizes)[wanted] - 1]] = "\n</cov-mat>\n|"
        bodies = np.array("".join(spelling.figures(entries) + gaps).split("|")[:-1], dtype=object)
        dimension, band = (spelling.decimals(column[wanted] * 1.0) for column in (sizes, bands))
        text[wanted] = '<cov-mat dim="' + dimension + '" band="' + band + '">\n' + bodies
        return text


def arrange(readings: pd.DataFrame, correlation: Sparse, messages: list[str]) -> Clusters:
    """Readings that are correlated must share a cluster, which has one sort of element and one circle zero."""
    sort, element = SORT[readings["kind"]], readings["element"].to_numpy()
    setup, circle = readings["setup"].to_numpy(), readings["orientation"].to_numpy()
    alike = sort[correlation.row] == sort[correlation.col]
    one, other = correlation.row[alike], correlation.col[alike]

    # Distances and zenith angles stand with the directions of their set-up.
    usual = np.full(setup.max() + 1, -1)
    np.maximum.at(usual, setup, circle)
    key = np.where(sort == SIGHTS, setup, element)
    alone = sort == LEVELS
    alone[one] = alone[other] = False
    key[alone] = -1
    base, first = number_rows(sort, key, np.where(sort == SIGHTS, np.where(circle < 0, usual[setup], circle), -1))
    links = sparse.coo_array((np.ones(len(one)), (base[one], base[other])), (len(first),) * 2)
    joined = connected_components(links, directed=False)[1][base]
    circles = np.bincount(
        joined[circle >= 0][np.unique(circle[circle >= 0], return_index=True)[1]], minlength=len(first)
    )
    cluster = pd.factorize(np.where(circles[joined] > 1, -1 - base, joined))[0]

    held = cluster[correlation.row] == cluster[correlation.col]
    if not held.all():
        messages.append(
            "Gama cannot correlate two sets of directions, or readings of different sorts such as a distance and a "
            f"height difference. Left out: {counted(np.count_nonzero(~held), 'correlation')}."
        )
    order = np.lexsort((readings["place"], element, cluster, sort != COORDINATES))
    place = np.argsort(order)
    one, other = place[correlation.row[held]], place[correlation.col[held]]
    kept = (correlation.data[held], (np.minimum(one, other), np.maximum(one, other)))
    return Clusters(order, pd.factorize(cluster[order])[0], sparse.coo_array(kept, correlation.shape))
