"""A network as gama-local XML."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from adjust import units
from adjust.arrays import Floats, Integers, Mask, Names, Sparse
from adjust.exceptions import NO_SIGMA, InputError, counted
from adjust.formats.gama.losses import losses
from adjust.formats.gama.writer_clusters import (
    COORDINATES,
    ELEMENT_OF_KIND,
    ELEMENTS,
    LEVELS,
    SIGHTS,
    VECTORS,
    Clusters,
    arrange,
    attribute,
    point_elements,
    point_tokens,
    sorts_of,
    token,
    with_whole_positions,
    xml_text,
)
from adjust.network.model.kinds import Kinds
from adjust.network.model.survey import Survey
from adjust.network.network import Network, parts_of
from adjust.tables import cell_text

_DEFAULTS = {"distance": ("distance", "slope"), "zenith-angle": ("zenith",)}
_DEFAULTS |= {name: (name,) for name in ("direction", "angle", "azimuth")}


def gama_bytes(network: Network, form: Mapping[str, Any]) -> tuple[bytes, list[str]]:
    """The file, and what it could not hold. `form` has what the reader of Gama files keeps of one."""
    content, model = parts_of(network)
    survey = model.survey
    settings, points, kinds = survey.settings, survey.points, survey.kinds
    messages = list(losses(model, content.control is not None))
    readings, pairs = _readings(survey)
    readings = with_whole_positions(readings, points, messages)
    pairs.resize(len(readings), len(readings))
    kind = readings["kind"].to_numpy()
    axes = _axes(settings.axes or "ne", kinds.slot[kind], pairs, messages)
    turn = units.axes_matrix(axes)
    readings["place"] = np.r_[np.abs(turn).argmax(axis=0), 2, 0][kinds.slot[kind]]
    readings["sign"] = np.r_[turn.sum(axis=0), 1, 1][kinds.slot[kind]]
    readings["sort"] = sorts_of(kinds)[kind]
    clusters = arrange(readings, pairs, messages)
    readings = readings.iloc[clusters.order]
    angular, sort = kinds.angular[kind[clusters.order]], readings["sort"].to_numpy()

    unit = cell_text.angle_unit(readings["value"].to_numpy()[angular], settings.units.angle)
    unit = "dms" if unit in ("deg", "dms") else "gon"
    small = units.size_of("cc" if unit == "gon" else "arcsec", "angle")
    sigma = readings["sigma"].to_numpy() / np.where(angular, small, 1e-3)
    has_matrix = (clusters.bands > 0) | np.isin(sort[clusters.starts], (VECTORS, COORDINATES))
    in_matrix = has_matrix[clusters.number]
    if np.isnan(sigma[in_matrix]).any():
        raise InputError([gap for gap in model.gaps if gap.code == NO_SIGMA])
    defaults, apriori, implied = _default_sigmas(readings, kinds, sigma, form.get("sigma_apriori"))
    if lacking := np.count_nonzero(np.isnan(sigma)):
        unweighted = np.isnan(sigma[sort == LEVELS]).any()
        levels = " A height difference with a length gets sigma-apr × √km." if unweighted else ""
        messages.append(
            f"There is no sigma yet for {counted(lacking, 'reading')}. Gama needs them: add stdev, or defaults such "
            f"as distance-stdev on <points-observations>.{levels}"
        )

    tokens = point_tokens(points, messages)
    if content.descriptions:
        messages.append("Gama has no descriptions of points, so they are left out.")
    ids = np.array([*map(token, survey.observations.id.categories), ""], dtype=object)
    readings = readings.assign(stdev=np.where(implied | in_matrix, np.nan, sigma))
    text = _elements(readings, clusters, kinds, tokens=np.r_[tokens, [""]], ids=ids, unit=unit)
    last = np.r_[clusters.starts[1:], len(text)] - 1
    closing = np.array([f"</{name}>\n" for name in ELEMENTS], dtype=object)[sort[clusters.starts]]
    text[last] += clusters.matrices(sigma * readings["sign"].to_numpy(), has_matrix) + closing
    # Gama takes an observed position for the point's own too, unless the point comes later.
    positions = np.count_nonzero(sort == COORDINATES)
    description = form.get("description", "")
    if description.split("\n")[0].strip() != settings.title:
        description = f"{settings.title}\n{description}".strip()
    epoch = f' epoch="{form["epoch"]}"' if form.get("epoch") else ""
    band = f' cov-band="{form["band"]}"' if form.get("band", -1) >= 0 else ""
    parts = [
        '<?xml version="1.0" encoding="UTF-8"?>\n<gama-local xmlns="http://www.gnu.org/software/gama/gama-local">\n',
        f'<network axes-xy="{axes}" angles="left-handed"{epoch}>\n<description>{xml_text(description)}</description>\n',
        f'<parameters sigma-apr="{apriori:.12g}" conf-pr="{settings.confidence}" sigma-act="{settings.variance}"',
        f' angular="{400 if unit == "gon" else 360}"{band}/>\n<points-observations{defaults}>\n',
        *text[:positions],
        *point_elements(points, readings, kinds, tokens=tokens, axes=axes, messages=messages),
        *text[positions:],
        "</points-observations>\n</network>\n</gama-local>\n",
    ]
    return "".join(parts).encode(), messages


def _readings(survey: Survey) -> tuple[pd.DataFrame, Sparse]:
    """Those that Gama can use, in face one and corrected. The components of one `element` share its number."""
    observations, kinds = survey.observations, survey.kinds
    kind, value = kinds.restate(survey.kind, survey.value)
    used = (observations.reason.codes < 0) & (kinds.named(*ELEMENT_OF_KIND) & ~kinds.geocentric)[kind]
    # What a user's kind is restated as is only good enough for start values.
    used &= kinds.having(lambda entry: entry not in kinds.own)[survey.kind]
    axis, sort = kinds.slot[kind], sorts_of(kinds)[kind]
    joins = (np.diff(axis) > 0) & (axis[:-1] >= 0) & (np.diff(sort) == 0)
    joins &= np.all(np.diff(survey.ends) == 0, axis=0) & (np.diff(observations.line) == 0)
    element = np.cumsum(np.r_[0, ~joins])
    # A <vec> is whole. A part that was left out for its passive point is left out again by whoever reads it.
    rows = np.flatnonzero(used | (sort == VECTORS) & (np.bincount(element, used) > 0)[element])
    if not len(rows):
        raise InputError("Gama can hold none of these readings: each is unused, or of a kind that it lacks")
    # Gama does not apply the heights of a vector's ends, so it is written from mark to mark.
    vector = sort == VECTORS
    columns = {
        "kind": kind,
        "value": np.where(vector & (axis == 2), value + survey.hi - survey.ht, value),
        **{name: np.where(vector, 0.0, getattr(survey, name)) for name in ("hi", "ht")},
        "used": used * 1.0,
        "element": element,
        **dict(zip(("station", "target", "back"), survey.ends, strict=True)),
        **{name: getattr(survey, name) for name in ("setup", "orientation", "sigma")},
        "round": observations.rounds(survey.setup),
        "length": observations.length,
        "id": observations.id.codes,
    }
    # A zenith angle falls as its elevation grows, so their correlations with another reading have opposite signs.
    sense = sparse.diags_array(np.where(kinds.restate(survey.kind, survey.value + 1)[1] < value, -1.0, 1.0))
    pairs = sparse.csr_array(sense @ observations.correlation @ sense)[rows][:, rows]
    pairs.eliminate_zeros()
    return pd.DataFrame({name: column[rows] for name, column in columns.items()}), pairs.tocoo()


def _axes(axes: str, axis: Integers, pairs: Sparse, messages: list[str]) -> str:
    """Where axes and angles turn opposite ways, Gama reverses y but not the signs of its covariances."""
    right_handed = np.linalg.det(units.axes_matrix(axes)) > 0
    if right_handed and np.any(axis[pairs.row] != axis[pairs.col]):
        messages.append(f"Gama misreads covariances on the axes '{axes}', so x is written as north and y as east.")
        return "ne"
    return axes


def _default_sigmas(
    readings: pd.DataFrame, kinds: Kinds, sigma: Floats, apriori: float | None
) -> tuple[str, float, Mask]:
    """A sigma that all readings of a kind have is stated once. Gives those attributes, sigma-apr, and the readings."""
    kind, implied, defaults = readings["kind"].to_numpy(), np.zeros(len(sigma), dtype=bool), ""

    def common(rows: Mask, values: Floats) -> float | None:
        if not rows.any() or not np.allclose(values[rows], values[rows][0], rtol=1e-12, atol=0):
            return None
        implied[rows] = True
        return float(values[rows][0])

    for name, served in _DEFAULTS.items():
        if found := common(kinds.named(*served)[kind], sigma):
            defaults += f' {name}-stdev="{cell_text.figures(np.array([found]))[0]}"'
    length = readings["length"].to_numpy()
    per_kilometre = sigma / np.sqrt(np.where(length > 0, length / 1000, np.nan))
    return defaults, common(kinds.named("level")[kind], per_kilometre) or apriori or 1.0, implied


def _elements(
    readings: pd.DataFrame, clusters: Clusters, kinds: Kinds, *, tokens: Names, ids: Names, unit: str
) -> Names:
    """Each reading's part of its element. The first of a cluster opens that too."""
    column = {name: readings[name].to_numpy() for name in readings}
    kind, station, sort, sigma = column["kind"], column["station"], column["sort"], column["stdev"]
    angular, is_angle = kinds.angular[kind], kinds.named("angle")[kind]
    opens = np.r_[True, np.diff(column["element"]) != 0]
    # A cluster's station is that of its directions, if it has any.
    home = station[clusters.starts]
    home[clusters.number[kinds.oriented[kind]]] = station[kinds.oriented[kind]]
    text = np.where(opens, "<" + pd.Series(kinds.names, dtype=object).map(ELEMENT_OF_KIND).to_numpy(object)[kind], "")

    def add(name: str, rows: Mask, cells: Names) -> None:
        text[rows] += f' {name}="' + cells + '"'

    for name, end, rows in (
        ("id", "station", sort == COORDINATES),
        ("from", "station", (sort > SIGHTS) | (sort == SIGHTS) & (station != home[clusters.number])),
        ("to", "target", (sort != COORDINATES) & ~is_angle),
        ("bs", "back", is_angle),
        ("fs", "target", is_angle),
    ):
        add(name, rows & opens, tokens[column[end][rows & opens]])
    value = column["value"] * column["sign"]
    add("val", angular, cell_text.angles(value[angular] % (2 * np.pi), unit))
    for name, rows in (
        ("val", (kinds.slot[kind] < 0) & ~angular),
        *((axis, (sort == COORDINATES) & (column["place"] == place)) for place, axis in enumerate("xyz")),
        *((f"d{axis}", (sort == VECTORS) & (column["place"] == place)) for place, axis in enumerate("xyz")),
    ):
        add(name, rows, cell_text.decimals(value[rows]))
    closes = np.r_[opens[1:], True]
    add("stdev", ~np.isnan(sigma), cell_text.figures(sigma[~np.isnan(sigma)]))
    for name, values, rows in (
        ("from_dh", column["hi"], kinds.mounted[kind]),
        ("to_dh", column["ht"], kinds.mounted[kind] & ~is_angle),
        ("fs_dh", column["ht"], is_angle),
        ("dist", column["length"] / 1000, sort == LEVELS),
    ):
        stated = rows & closes & (np.abs(values) > 0)
        add(name, stated, cell_text.decimals(values[stated], 13))
    labelled = closes & (column["id"] >= 0) & (sort != COORDINATES)
    add("extern", labelled, ids[column["id"][labelled]])
    text[closes] += "/>\n"
    sorts = sort[clusters.starts]
    opening = np.array([f"<{name}" for name in ELEMENTS], dtype=object)[sorts]
    opening += attribute("from", tokens[np.where(sorts == SIGHTS, home, -1)]) + ">\n"
    text[clusters.starts] = opening + text[clusters.starts]
    return text
