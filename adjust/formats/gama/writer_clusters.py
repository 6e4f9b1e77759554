"""Points and readings as gama-local XML arranges them: statuses, clusters and their bands of covariances."""

import re
from dataclasses import dataclass
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
from scipy import sparse

from adjust import units
from adjust.arrays import Floats, Integers, Mask, Names, Sparse, any_column, number_rows
from adjust.core.graphs import connected_components
from adjust.exceptions import InputError, counted, listing
from adjust.formats.gama.reader import KIND_OF_ELEMENT
from adjust.network.model.kinds import Kinds, code
from adjust.network.model.points import Points
from adjust.tables import cell_text
from adjust.tables.labels import as_labels

ELEMENTS = ("coordinates", "obs", "height-differences", "vectors")
COORDINATES, SIGHTS, LEVELS, VECTORS = range(4)
# The kinds that Gama holds. Any other is restated as one of these, or left out.
ELEMENT_OF_KIND = {kind: tag for tag, kind in KIND_OF_ELEMENT.items()} | {"vector": "vec", "coordinate": "point"}
_SORT_OF_KIND = {"coordinate": COORDINATES, "level": LEVELS, "vector": VECTORS}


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
        bodies = np.array("".join(cell_text.figures(entries) + gaps).split("|")[:-1], dtype=object)
        dimension, band = (cell_text.decimals(column[wanted] * 1.0) for column in (sizes, bands))
        text[wanted] = '<cov-mat dim="' + dimension + '" band="' + band + '">\n' + bodies
        return text


def sorts_of(kinds: Kinds) -> Integers:
    """For each kind, the place in `ELEMENTS` of the cluster that it stands in."""
    return np.array([_SORT_OF_KIND.get(name, SIGHTS) for name in kinds.names])


def arrange(readings: pd.DataFrame, correlation: Sparse, messages: list[str]) -> Clusters:
    """Readings that are correlated must share a cluster, which has one sort of element and one circle zero."""
    sort, element = readings["sort"].to_numpy(), readings["element"].to_numpy()
    setup, rounds, circle = (readings[name].to_numpy() for name in ("setup", "round", "orientation"))
    alike = sort[correlation.row] == sort[correlation.col]
    one, other = correlation.row[alike], correlation.col[alike]

    # Distances and zenith angles stand with the directions of their round.
    usual = np.full(rounds.max() + 1, -1)
    np.maximum.at(usual, rounds, circle)
    key = np.where(sort == SIGHTS, rounds, element)
    alone = sort == LEVELS
    alone[one] = alone[other] = False
    key[alone] = -1
    base, first = number_rows(sort, key, np.where(sort == SIGHTS, np.where(circle < 0, usual[rounds], circle), -1))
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
    # The rounds of a set-up follow each other, which is how a reader knows them.
    leading = np.unique(cluster, return_index=True)[1]
    tripod = pd.factorize(np.where(sort[leading] == SIGHTS, setup[leading], -1 - np.arange(len(leading))))[0]
    order = np.lexsort((readings["place"], element, cluster, tripod[cluster], sort != COORDINATES))
    place = np.argsort(order)
    one, other = place[correlation.row[held]], place[correlation.col[held]]
    kept = (correlation.data[held], (np.minimum(one, other), np.maximum(one, other)))
    return Clusters(order, pd.factorize(cluster[order])[0], sparse.coo_array(kept, correlation.shape))


# The sigmas, in metres, that stand in for a fixed and a free component of an observed position.
# Gama refuses a matrix whose variances differ by much more than this.
_TIGHT, _LOOSE = 1e-6, 10.0
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def xml_text(text: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", text), {'"': "&quot;"})


def token(text: str) -> str:
    return text if text.isalnum() else xml_text(" ".join(text.split()))


def attribute(name: str, cells: Names) -> Names:
    """Nothing where the cell is empty."""
    text = np.full(len(cells), "", dtype=object)
    filled = cells != ""
    text[filled] = f' {name}="' + cells[filled] + '"'
    return text


def point_tokens(points: Points, messages: list[str]) -> Names:
    tokens = cell_text.names(as_labels(points.id), token)
    if (same := pd.Index(tokens).duplicated(keep=False)).any():
        raise InputError(f"Gama cannot tell these points apart; rename them: {listing(map(repr, points.id[same]))}")
    odd = tokens != points.id
    if changed := [name for name in points.id[odd] if token(name) != escape(name, {'"': "&quot;"})]:
        messages.append(
            f"Gama's ids hold single spaces and no control characters, so these change: {listing(map(repr, changed))}."
        )
    return tokens


def on_axes(positions: Floats, axes: str) -> Floats:
    return np.column_stack([positions[:, :2] @ units.axes_matrix(axes).T, positions[:, 2]])


def with_whole_positions(readings: pd.DataFrame, points: Points, messages: list[str]) -> pd.DataFrame:
    """Gama fixes or observes x and y together, so a lone component is observed, with a loose partner."""
    east, north = code("coordinate", "e"), code("coordinate", "n")
    point, axis = np.nonzero(points.fixed[:, :2] & ~points.fixed[:, 1::-1])
    held = {"kind": east + axis, "station": point, "value": points.given[point, axis], "sigma": _TIGHT}
    held["element"] = readings["element"].max() + 1 + np.arange(len(point))
    plan = readings[readings["kind"].isin([east, north])]
    lone = pd.concat([plan[~plan["element"].duplicated(keep=False)], pd.DataFrame(held)])
    if not len(lone):
        return readings
    station, kind = lone["station"].to_numpy(), east + north - lone["kind"].to_numpy()
    partners = lone.assign(kind=kind, value=points.given[station, kind - east], sigma=_LOOSE)
    if (unknown := partners["value"].isna().to_numpy()).any():
        raise InputError(f"Gama holds x and y together, so give both for {listing(points.id[station[unknown]])}")
    messages.append(
        f"Gama cannot hold one of x and y alone, as at {listing(points.id[np.unique(station)])}. Each is written as an "
        f"observed position, with a sigma of {_TIGHT * 1e3:g} mm where it is fixed and {_LOOSE:g} m where it is free. "
        "That adds degrees of freedom, and settles any datum that was free."
    )
    whole = pd.concat([readings, pd.DataFrame(held), partners], ignore_index=True)
    integers = ["target", "back", "orientation", "id"]
    blanks = dict.fromkeys(integers, -1) | {"setup": 0, "round": 0}
    return whole.fillna(blanks).astype(dict.fromkeys(blanks, int))


def point_elements(
    points: Points, readings: pd.DataFrame, kinds: Kinds, *, tokens: Names, axes: str, messages: list[str]
) -> Names:
    readings = readings[readings["used"] != 0]
    kind = readings["kind"].to_numpy()
    ends = readings[["station", "target", "back"]].to_numpy()
    # Each of these has a column for the plan and one for the height.
    observed, weighted = np.zeros((2, len(points) + 1, 2), dtype=bool)
    for part, uses in enumerate((any_column(kinds.uses_axis[:, :2])[kind], kinds.uses_axis[kind, 2])):
        observed[ends[uses], part] = True
        weighted[ends[uses & kinds.named("coordinate")[kind], 0], part] = True
    known = ~np.isnan(points.given)
    fixed, given, datum = _both(points.fixed), _both(known), ~_both(~points.datum)
    for marks, what in (
        (known, "Gama cannot give one of x and y alone, so it is left out at {}."),
        (points.datum, "Gama cannot make one of x and y a datum component, so both are at {}."),
    ):
        if (lone := marks[:, 0] != marks[:, 1]).any():
            messages.append(what.format(listing(points.id[lone])))
    if not datum.any():
        # Gama has no default datum. Two held points settle the plan, and one the heights.
        datum = given & ((fixed | weighted[:-1]).sum(axis=0) < [2, 1])
    for part in np.flatnonzero(observed[:-1].any(axis=0) & ~(given | weighted[:-1]).any(axis=0)).tolist():
        what, remedy = (("plan coordinates", "two points theirs"), ("a height", "one point a height"))[part]
        messages.append(f"No point has {what}, and Gama cannot start without: give {remedy}.")

    free = np.where(observed[:-1] & ~fixed, 1 + datum, 0)
    plan, height = np.array([["", "xy", "XY"], ["", "z", "Z"]], dtype=object)
    position = np.where(given[:, [0, 0, 1]], on_axes(points.given, axes), np.nan)
    text = "<point" + attribute("id", tokens)
    for name, values in zip("xyz", position.T, strict=True):
        text += attribute(name, cell_text.decimals(values))
    text += attribute("fix", plan[fixed[:, 0] * 1] + height[fixed[:, 1] * 1])
    return np.asarray(text + attribute("adj", plan[free[:, 0]] + height[free[:, 1]]) + "/>\n")


def _both(components: Mask) -> Mask:
    return np.column_stack([components[:, 0] & components[:, 1], components[:, 2]])
