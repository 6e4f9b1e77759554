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
from adjust.formats.gama.reader import KIND_OF_ELEMENT
from adjust.formats.gama.writer_clusters import (
    COORDINATES,
    ELEMENTS,
    LEVELS,
    SIGHTS,
    SORT,
    VECTORS,
    Clusters,
    arrange,
    attribute,
    point_elements,
    point_tokens,
    token,
    with_whole_positions,
    xml_text,
)
from adjust.network.model.kinds import AXES, BUILT_IN
from adjust.network.model.survey import Survey
from adjust.network.network import Network, parts_of
from adjust.tables import cell_text

_ELEMENT_OF_KIND = {kind: element for element, kind in KIND_OF_ELEMENT.items()} | {"vector": "vec"}
_TAGS = np.array([f"<{_ELEMENT_OF_KIND.get(kind.name, 'point')}" for kind in BUILT_IN], dtype=object)
# The axis of a component, and −1 for a reading that has none.
_AXIS = np.array([AXES.find(kind.component or "?") for kind in BUILT_IN])
_DEFAULTS = {"distance": ("distance", "slope"), "zenith-angle": ("zenith",)}
_DEFAULTS |= {name: (name,) for name in ("direction", "angle", "azimuth")}


def gama_bytes(network: Network, form: Mapping[str, Any]) -> tuple[bytes, list[str]]:
    """The file, and what it could not hold. `form` has what the reader of Gama files keeps of one."""
    content, model = parts_of(network)
    survey = model.survey
    settings, points = survey.settings, survey.points
    messages = list(losses(model, content.control is not None))
    readings, pairs = _readings(survey)
    readings = with_whole_positions(readings, points, messages)
    pairs.resize(len(readings), len(readings))
    kind = readings["kind"].to_numpy()
    axes = _axes(settings.axes or "ne", _AXIS[kind], pairs, messages)
    turn = units.axes_matrix(axes)
    readings["place"] = np.r_[np.abs(turn).argmax(axis=0), 2, 0][_AXIS[kind]]
    readings["sign"] = np.r_[turn.sum(axis=0), 1, 1][_AXIS[kind]]
    clusters = arrange(readings, pairs, messages)
    readings = readings.iloc[clusters.order]
    kind = kind[clusters.order]

    unit = cell_text.angle_unit(readings["value"].to_numpy()[survey.kinds.angular[kind]], settings.units.angle)
    unit = "dms" if unit in ("deg", "dms") else "gon"
    small = units.size_of("cc" if unit == "gon" else "arcsec", "angle")
    sigma = readings["sigma"].to_numpy() / np.where(survey.kinds.angular[kind], small, 1e-3)
    sort = SORT[kind[clusters.starts]]
    has_matrix = (clusters.bands > 0) | (sort == VECTORS) | (sort == COORDINATES)
    in_matrix = has_matrix[clusters.number]
    if np.isnan(sigma[in_matrix]).any():
        raise InputError([gap for gap in model.gaps if gap.code == NO_SIGMA])
    defaults, apriori, implied = _default_sigmas(readings, sigma, form.get("sigma_apriori"))
    if lacking := np.count_nonzero(np.isnan(sigma)):
        unweighted = np.isnan(sigma[SORT[kind] == LEVELS]).any()
        levels = " A height difference with a length gets sigma-apr × √km." if unweighted else ""
        messages.append(
            f"There is no sigma yet for {counted(lacking, 'reading')}. Gama needs them: add stdev, or defaults such "
            f"as distance-stdev on <points-observations>.{levels}"
        )

    tokens = point_tokens(points, messages)
    ids = np.array([*map(token, survey.observations.id.categories), ""], dtype=object)
    text = _elements(readings, clusters, np.r_[tokens, [""]], ids, np.where(implied | in_matrix, np.nan, sigma), unit)
    last = np.r_[clusters.starts[1:], len(text)] - 1
    closing = np.array([f"</{name}>\n" for name in ELEMENTS], dtype=object)[sort]
    text[last] += clusters.matrices(sigma * readings["sign"].to_numpy(), has_matrix) + closing
    # Gama takes an observed position for the point's own too, unless the point comes later.
    positions = np.count_nonzero(SORT[kind] == COORDINATES)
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
        *point_elements(points, tokens, readings, axes, messages),
        *text[positions:],
        "</points-observations>\n</network>\n</gama-local>\n",
    ]
    return "".join(parts).encode(), messages


def _readings(survey: Survey) -> tuple[pd.DataFrame, Sparse]:
    """Those that Gama can use, in face one and corrected. The components of one `element` share its number."""
    observations, kind = survey.observations, survey.kind
    used = (observations.reason.codes < 0) & ~survey.kinds.geocentric[kind]
    joins = (_AXIS[kind[1:]] > _AXIS[kind[:-1]]) & (_AXIS[kind[:-1]] >= 0) & (np.diff(SORT[kind]) == 0)
    joins &= np.all(np.diff(survey.ends) == 0, axis=0) & (np.diff(observations.line) == 0)
    element = np.cumsum(np.r_[0, ~joins])
    # A <vec> is whole. A part that was left out for its passive point is left out again by whoever reads it.
    vector = SORT[kind] == VECTORS
    rows = np.flatnonzero(used | vector & (np.bincount(element, used) > 0)[element])
    if not len(rows):
        raise InputError("Gama can hold none of these readings: each is unused or a geocentric vector")
    columns = {
        "kind": kind,
        "used": used * 1.0,
        "element": element,
        **dict(zip(("station", "target", "back"), survey.ends, strict=True)),
        **{name: getattr(survey, name) for name in ("setup", "orientation", "value", "sigma", "hi", "ht")},
        "length": observations.length,
        "id": observations.id.codes,
    }
    pairs = sparse.csr_array(observations.correlation)[rows][:, rows]
    pairs.eliminate_zeros()
    return pd.DataFrame({name: column[rows] for name, column in columns.items()}), pairs.tocoo()


def _axes(axes: str, axis: Integers, pairs: Sparse, messages: list[str]) -> str:
    """Where axes and angles turn opposite ways, Gama reverses y but not the signs of its covariances."""
    right_handed = np.linalg.det(units.axes_matrix(axes)) > 0
    if right_handed and np.any(axis[pairs.row] != axis[pairs.col]):
        messages.append(f"Gama misreads covariances on the axes '{axes}', so x is written as north and y as east.")
        return "ne"
    return axes


def _default_sigmas(readings: pd.DataFrame, sigma: Floats, apriori: float | None) -> tuple[str, float, Mask]:
    """A sigma that all readings of a kind have is stated once. Gives those attributes, sigma-apr, and the readings."""
    kind, implied, defaults = readings["kind"].to_numpy(), np.zeros(len(sigma), dtype=bool), ""

    def common(rows: Mask, values: Floats) -> float | None:
        if not rows.any() or not np.allclose(values[rows], values[rows][0], rtol=1e-12, atol=0):
            return None
        implied[rows] = True
        return float(values[rows][0])

    for name, kinds in _DEFAULTS.items():
        if found := common(BUILT_IN.named(*kinds)[kind], sigma):
            defaults += f' {name}-stdev="{cell_text.figures(np.array([found]))[0]}"'
    length = readings["length"].to_numpy()
    per_kilometre = sigma / np.sqrt(np.where(length > 0, length / 1000, np.nan))
    return defaults, common(SORT[kind] == LEVELS, per_kilometre) or apriori or 1.0, implied


def _elements(readings: pd.DataFrame, clusters: Clusters, tokens: Names, ids: Names, sigma: Floats, unit: str) -> Names:
    """Each reading's part of its element. The first of a cluster opens that too."""
    column = {name: readings[name].to_numpy() for name in readings}
    kind, station = column["kind"], column["station"]
    sort, angular, is_angle = SORT[kind], BUILT_IN.angular[kind], BUILT_IN.named("angle")[kind]
    opens = np.r_[True, np.diff(column["element"]) != 0]
    # A cluster's station is that of its directions, if it has any.
    home = station[clusters.starts]
    home[clusters.number[BUILT_IN.oriented[kind]]] = station[BUILT_IN.oriented[kind]]
    text = np.where(opens, _TAGS[kind], "")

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
        ("val", (_AXIS[kind] < 0) & ~angular),
        *((axis, (sort == COORDINATES) & (column["place"] == place)) for place, axis in enumerate("xyz")),
        *((f"d{axis}", (sort == VECTORS) & (column["place"] == place)) for place, axis in enumerate("xyz")),
    ):
        add(name, rows, cell_text.decimals(value[rows]))
    closes = np.r_[opens[1:], True]
    add("stdev", ~np.isnan(sigma), cell_text.figures(sigma[~np.isnan(sigma)]))
    for name, values, rows in (
        ("from_dh", column["hi"], BUILT_IN.mounted[kind]),
        ("to_dh", column["ht"], BUILT_IN.mounted[kind] & ~is_angle),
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
