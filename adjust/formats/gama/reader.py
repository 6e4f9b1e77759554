"""GNU Gama's gama-local input, converted to east, north, height and clockwise angles."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from adjust import units
from adjust.arrays import Floats, Integers, Mask, Sparse, any_column, ranges
from adjust.exceptions import Cause, Log, counted, listing, suggest
from adjust.formats.gama.elements import Document, Element, Rows
from adjust.formats.gama.set_aside import CAUSES, REASONS
from adjust.formats.source import InputFile
from adjust.formats.xml_tree import xml_text
from adjust.network.model.kinds import AXES, BUILT_IN, code
from adjust.network.model.observations import Observations
from adjust.network.model.points import Points
from adjust.network.model.rounds import as_rounds
from adjust.tables.labels import as_labels, labels, positions_in
from adjust.tables.table import Table

KIND_OF_ELEMENT = {"s-distance": "slope", "z-angle": "zenith", "dh": "level"} | {
    name: name for name in ("direction", "distance", "angle", "azimuth")
}
_DEFAULT_SIGMAS = {"direction": "direction", "angle": "angle", "zenith": "zenith-angle", "azimuth": "azimuth"}
_STATES = ("xy", "XY", "z", "Z", "xyz", "XYZ", "XYz", "xyZ")
_PASSIVE, _FREE, _DATUM, _FIXED = range(4)
_CENTESIMAL_SECOND, _ARCSECOND = units.size_of("cc", "angle"), units.size_of("arcsec", "angle")


def read(source: InputFile) -> dict[str, Any]:
    """Add the file's points and observations, and the form that it wants of results. Returns its settings."""
    content, log = source.content, source.content.log
    document = Document(xml_text(source), source.name, log)
    reader = _GamaReader(document, log)
    settings, form = reader.parameters()
    observations = as_rounds(reader.observations(settings["axes"], form), log)
    points, state = reader.points(settings["axes"])
    points, observations = _set_aside_passive(points, state, observations, log)
    content.points.append(points)
    raised = BUILT_IN.named("vector")[observations.kind] & (observations.hi != observations.ht)
    if len(lines := np.unique(observations.line[raised])):
        log.warn(
            f"{source.name}: from_dh and to_dh are applied to {counted(len(lines), 'vector')}, from line {lines[0]}. "
            "Gama reads them and does not apply them, so its heights differ. Remove them if dz is from mark to mark."
        )
    content.observations.append(observations)
    content.gama = form
    return settings


class _GamaReader:
    def __init__(self, document: Document, log: Log) -> None:
        self.document, self.log, self.file = document, log, document.file

    def refuse(self, element: Element, cause: str) -> None:
        self.log.refuse(f"<{element.name}> {cause}", self.file, element.line)

    def numbers(self, element: Element, key: str, most: int = 1) -> list[float]:
        """An attribute that holds up to `most` numbers."""
        words = element.attributes.get(key, "").split()
        try:
            values = [float(word) for word in words]
            if len(values) <= most and np.all(np.isfinite(values)):
                return values
        except ValueError:
            pass
        self.refuse(element, f"{key}: expected {'a number' if most == 1 else 'numbers'}, found '{' '.join(words)}'")
        return []

    def setting(
        self,
        name: str,
        key: str,
        default: Any,
        choices: tuple[str, ...] = (),
        bounds: tuple[float, float] = (0, np.inf),
    ) -> Any:
        """The last value that elements of this name give."""
        value = default
        for element in self.document.others[name]:
            text = element.attributes.get(key, "").strip()
            if text and choices and text not in choices:
                self.refuse(element, f"{key}: unknown value '{text}'; {suggest(text, choices)}")
            elif text and choices:
                value = text
            elif found := self.numbers(element, key):
                if bounds[0] < found[0] < bounds[1]:
                    value = found[0]
                else:
                    self.refuse(element, f"{key}: expected a number above {bounds[0]} and below {bounds[1]}")
        return value

    def parameters(self) -> tuple[dict[str, Any], dict[str, Any]]:
        # Gama's reduction to an ellipsoid changes nothing in a network without zenith angles.
        for element in self.document.others["parameters"] if "z-angle" in self.document.readings.names else ():
            for key in sorted({"latitude", "ellipsoid"} & set(element.attributes)):
                cause = "Gama's reduction of zenith angles to a tangent plane is not supported"
                self.refuse(element, f"{key}: {cause}. Remove it for a flat earth, or pass --crs")
        circles = ("400", "360")
        circle = self.setting("parameters", "angular", self.setting("parameters", "angles", "400", circles), circles)
        description = "\n".join("".join(element.text).strip() for element in self.document.others["description"])
        settings = {
            "title": description.split("\n")[0].strip() or self.file,
            "variance": self.setting("parameters", "sigma-act", "aposteriori", ("aposteriori", "apriori")),
            "confidence": self.setting("parameters", "conf-pr", 0.95, bounds=(0.499, 1)),
            "axes": self.setting("network", "axes-xy", "ne", units.AXES_CONVENTIONS),
            "curvature": False,
            "units": {
                "length": "m",
                "angle": "gon" if circle == "400" else "dms",
                "sigma": {"angle": "cc" if circle == "400" else "arcsec"},
            },
        }
        if "coordinates" in self.document.points.names:
            settings["rescale_control"] = True
        form = {
            "description": description,
            "angles": self.setting("network", "angles", "left-handed", ("left-handed", "right-handed")),
            "epoch": self.setting("network", "epoch", None, bounds=(-np.inf, np.inf)),
            "sigma_apriori": self.setting("parameters", "sigma-apr", 10.0),
            "band": int(self.setting("parameters", "cov-band", -1, bounds=(-2, 1e9))),
        }
        return settings, form

    def table(self, rows: Rows) -> Table:
        frame = pd.DataFrame(rows.attributes, dtype=object, index=range(len(rows.lines)))
        return Table(frame, self.file, self.log, np.array(rows.lines, dtype=int))

    def points(self, axes: str) -> tuple[Points, pd.DataFrame]:
        """The points, and each one's last stated status in plan and height."""
        table = self.table(self.document.points)
        ids = _tokens(table.texts("id"))
        table.flag(ids.codes < 0, "a <point> needs an id")
        table.flag(table.filled("x") != table.filled("y"), "a <point> needs both x and y, or neither")
        given = _positions(table, ("x", "y", "z"), axes)
        observed = np.array(self.document.points.names, dtype=object) == "coordinates"
        status = np.full((len(table), 2), np.nan)
        for key, small, capital in (("adj", _FREE, _DATUM), ("fix", _FIXED, _FIXED)):
            texts = table.texts(key)
            table.flag((texts.codes >= 0) & ~texts.isin(_STATES), f"{key} must be one of {listing(_STATES)}")
            stated = np.array(
                [
                    [small if axis in word else capital if axis.upper() in word else np.nan for axis in "xz"]
                    for word in [*texts.categories, ""]
                ]
            )[texts.codes]
            status = np.where(np.isnan(stated), status, stated)
        named_rows = ids.codes >= 0
        names = np.asarray(ids, dtype=object)[named_rows]
        state = pd.DataFrame(status[named_rows]).groupby(names, sort=False).last().fillna(_PASSIVE)
        own = state.loc[names].to_numpy()[:, [0, 0, 1]] if len(names) else np.zeros((0, 3))
        points = replace(Points.bare(names), given=given[named_rows], fixed=own == _FIXED, datum=own == _DATUM)
        points = replace(points, file=np.full(len(names), self.file, object), line=table.lines[named_rows])
        return self.last_positions(points, observed[named_rows]), state

    def last_positions(self, points: Points, observed: Mask) -> Points:
        """A point's last coordinates count, as in Gama. Those that are `observed` only serve a fixed one with none."""
        stated = pd.DataFrame(np.where(observed[:, None], np.nan, points.given))
        last = stated.groupby(points.id).transform("last").to_numpy()
        latest = pd.DataFrame(points.given).groupby(points.id).transform("last").to_numpy()
        changed = np.abs(stated.to_numpy() - last) > 0

        def named(marks: Mask) -> str:
            rows = np.flatnonzero(any_column(marks))
            return listing(f"{points.id[row]} (line {points.line[row]})" for row in rows)

        twice = f"{self.file}: a point is given again with other coordinates, and the last ones count, as in Gama"
        if (held := changed & (points.fixed | points.datum)).any():
            self.log.doubt(f"{twice}: {named(held)}.", Cause.CONFLICT, self.file)
        if (changed & ~held).any():
            self.log.note(f"{twice}: {named(changed & ~held)}.")
        moved = observed[:, None] & points.fixed & (points.given == latest) & (np.abs(latest - last) > 0)
        if moved.any():
            self.log.doubt(
                f"{self.file}: <coordinates> gives other values for the fixed {named(moved)}. Gama holds such a point "
                "at those values. Here it stays where its <point> has it, and they are observations.",
                Cause.CONFLICT,
                self.file,
            )
        given = np.where(np.isnan(last) & points.fixed, latest, last)
        return replace(points, given=given)

    def observations(self, axes: str, form: dict[str, Any]) -> Observations:
        rows, clusters = self.document.readings, self.document.clusters
        table, element = self.table(rows), as_labels(np.array(rows.names, dtype=object))
        cluster = np.array(rows.clusters, dtype=int)
        outer = [entry.element for entry in clusters]
        around = self.table(Rows(attributes=[tag.attributes for tag in outer], lines=[tag.line for tag in outer]))
        kind_of = {name: code(kind) for name, kind in KIND_OF_ELEMENT.items()}
        kind = np.array([*(kind_of.get(name, -1) for name in element.categories), -1])[element.codes]
        scalar, is_vector, is_point = kind >= 0, element == "vec", element == "point"
        angular, is_angle = scalar & BUILT_IN.angular[kind], element == "angle"
        table.flag(scalar & ~table.filled("val"), "the attribute val is missing")
        value = table.numbers("val", "angle", "gon", angular)
        value = np.where(angular, value, table.numbers("val", "length", "m", ~angular))
        sigma_unit = np.where(angular, _CENTESIMAL_SECOND, 1e-3)
        if angular.any():
            texts = table.texts("val")
            in_degrees = np.r_[texts.categories.str.match(r"[+−-]?\d+ *[-:°º˚d ] *\d"), False][texts.codes]
            sigma_unit[angular & in_degrees] = _ARCSECOND
        length = 1000 * table.numbers("dist", "number", None)
        sigma = self.sigmas(table, kind, value, length, cluster, form["sigma_apriori"]) * sigma_unit
        turned = scalar & BUILT_IN.having(lambda entry: entry.clockwise)[kind] & (form["angles"] == "right-handed")
        value[turned] = -value[turned] % (2 * np.pi)

        # One row for each component. `place` is its position in the element as the file orders them.
        differences = ("dx", "dy", "dz")
        triples = _positions(table, differences, axes)
        triples = np.where(is_vector[:, None], triples, _positions(table, ("x", "y", "z"), axes))
        whole = np.all([table.filled(key) for key in differences], axis=0)
        table.flag(is_vector & ~whole, "a <vec> needs dx, dy and dz")
        has_x, has_z = table.filled("x"), table.filled("z")
        present = np.column_stack([~is_point | has_x, is_vector | is_point & has_x, is_vector | has_z])
        table.flag(~any_column(present), "an observed <point> needs x and y, or z")
        source, axis = np.nonzero(present)
        turn = units.axes_matrix(axes)
        in_file, sign = np.r_[np.abs(turn).argmax(axis=0), 2], np.r_[turn.sum(axis=0), 1]
        compound = ~scalar[source]
        place = np.arange(len(source)) + np.where(compound, in_file[axis] - axis, 0)
        codes = np.array([[code(name, letter) for letter in AXES] for name in ("vector", "coordinate")])
        unit = np.where(compound, sign[axis], np.where(turned[source], -1, 1)) * sigma_unit[source]
        sigma, correlation = self.covariances(sigma[source], cluster[source], np.argsort(place), unit)

        own = _either(table.texts("from"), around.texts("from")[cluster])
        table.flag(
            (element == "direction") & (np.asarray(own, object) != np.asarray(around.texts("from")[cluster], object)),
            "a <direction> takes its station from <obs from=…>",
        )
        target = _choose(is_angle, _either(table.texts("fs"), table.texts("rs")), table.texts("to"))
        back = _choose(is_angle, _either(table.texts("bs"), table.texts("to")), table.texts("none"))
        hi = table.numbers("from_dh", "length", "m")
        hi = np.where(np.isnan(hi) & (element != "dh"), around.numbers("from_dh", "length", "m")[cluster], hi)
        ht = np.where(is_angle, table.numbers("fs_dh", "length", "m"), table.numbers("to_dh", "length", "m"))
        columns = {
            "line": table.lines,
            "station": _tokens(_choose(is_point, table.texts("id"), own)),
            "target": _tokens(target),
            "back": _tokens(back),
            "id": _either(table.texts("extern"), around.texts("extern")[cluster]),
            "setup": labels(cluster, (f"{self.file}#{number + 1}" for number in range(len(clusters)))),
            "hi": np.nan_to_num(hi),
            "ht": np.nan_to_num(ht),
            "length": length,
        }
        return Observations.build(
            np.where(compound, codes[is_point[source].astype(int), axis], kind[source]),
            self.file,
            value=np.where(compound, triples[source, axis], value[source]),
            sigma=sigma,
            correlation=correlation,
            **{name: column[source] for name, column in columns.items()},
        ).with_pointings(source)

    def sigmas(
        self, table: Table, kind: Integers, value: Floats, length: Floats, cluster: Integers, apriori: float
    ) -> Floats:
        """In the file's units: the reading's own, or else its section's default. NaN leaves it to the instrument."""
        sigma = np.array(table.numbers("stdev", "number", None))
        clusters = self.document.clusters
        overridden = np.array([entry.covariance is not None for entry in clusters], dtype=bool)[cluster]
        table.flag((sigma <= 0) & ~overridden, "stdev must be positive")
        section = np.array([entry.section for entry in clusters], dtype=int)[cluster]
        default = np.where(kind == code(KIND_OF_ELEMENT["dh"]), apriori * np.sqrt(np.abs(length) / 1000), np.nan)
        for number, element in enumerate(self.document.others["points-observations"]):
            here = section == number
            if terms := self.numbers(element, "distance-stdev", 3):
                constant, factor, power = [*terms, *[0.0, 0.0, 1.0][len(terms) :]]
                rows = here & BUILT_IN.electronic[kind] & (value > 0)
                with np.errstate(over="ignore", invalid="ignore"):
                    default[rows] = constant + factor * (value[rows] / 1000) ** power
            for name, key in _DEFAULT_SIGMAS.items():
                for term in self.numbers(element, f"{key}-stdev"):
                    default[here & (kind == code(name))] = term
        return np.where(np.isnan(sigma) & (kind >= 0) & (default > 0), default, sigma)

    def covariances(self, sigma: Floats, cluster: Integers, row_at: Integers, unit: Floats) -> tuple[Floats, Sparse]:
        """Apply each <cov-mat>. `row_at` gives the rows in the file's order, and `unit` their signed units."""
        starts = cluster.searchsorted(np.arange(len(self.document.clusters) + 1))
        parts = [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
        for entry, start, stop in zip(self.document.clusters, starts[:-1], starts[1:], strict=True):
            if entry.covariance is None:
                if entry.element.name in ("vectors", "coordinates") and stop > start:
                    self.refuse(entry.element, "needs a <cov-mat>")
                continue
            if (band := self.band(entry.covariance, stop - start)) is not None:
                values, first, second = band
                rows = row_at[start:stop]
                deviations = np.sqrt(values[first == second])
                sigma[rows] = deviations * np.abs(unit[rows])
                signed = deviations * np.sign(unit[rows])
                off = (first != second) & (values != 0)
                parts.append(((values / signed[first] / signed[second])[off], rows[first[off]], rows[second[off]]))
        values, first, second = map(np.concatenate, zip(*parts, strict=True))
        return sigma, sparse.coo_array(
            (values, (np.minimum(first, second), np.maximum(first, second))), (len(sigma),) * 2
        )

    def band(self, element: Element, size: int) -> tuple[Floats, Integers, Integers] | None:
        """The values of an upper band matrix, with their rows and columns."""
        dimension, band = (self.numbers(element, key) for key in ("dim", "band"))
        if dimension != [size] or not band or band[0] not in range(max(size, 1)):
            self.refuse(element, f'must have dim="{size}", the number of its observations, and a band below that')
            return None
        counts = np.minimum(int(band[0]) + 1, size - np.arange(size))
        words = "".join(element.text).split()
        values = pd.to_numeric(np.array(words, dtype=object), errors="coerce").astype(float)
        if len(words) != counts.sum():
            self.refuse(element, f"must hold {counts.sum()} numbers for this dim and band, but has {len(words)}")
        elif not np.all(np.isfinite(values)):
            self.refuse(element, f"holds '{words[int(np.argmin(np.isfinite(values)))]}', which is not a number")
        elif np.any(values[np.cumsum(counts) - counts] <= 0):
            self.refuse(element, "has a variance that is not positive")
        else:
            return values, np.repeat(np.arange(size), counts), ranges(np.arange(size), counts)
        return None


def _positions(table: Table, keys: tuple[str, str, str], axes: str) -> Floats:
    values = np.column_stack([table.numbers(key, "length", "m") for key in keys])
    values[:, :2] = values[:, :2] @ units.axes_matrix(axes)
    return values


def _tokens(texts: pd.Categorical) -> pd.Categorical:
    """Ids are XML tokens: runs of white space count as one."""
    return labels(texts.codes, (" ".join(word.split()) for word in texts.categories))


def _choose(first: Mask, one: pd.Categorical, other: pd.Categorical) -> pd.Categorical:
    codes = np.where(first, one.codes, np.where(other.codes >= 0, other.codes.astype(int) + len(one.categories), -1))
    return labels(codes, [*one.categories, *other.categories]).remove_unused_categories()


def _either(one: pd.Categorical, other: pd.Categorical) -> pd.Categorical:
    return _choose(one.codes >= 0, one, other)


def _set_aside_passive(
    points: Points, state: pd.DataFrame, observations: Observations, log: Log
) -> tuple[Points, Observations]:
    """Gama uses a reading only if its points are declared, and fixed or adjusted where it needs them."""
    status = np.vstack([state.to_numpy().reshape(-1, 2), [_PASSIVE, _PASSIVE]])
    number = state.index.get_indexer(points.id)
    placed = np.zeros((len(status), 3), dtype=bool)
    np.logical_or.at(placed, number, ~np.isnan(points.given))
    uses = BUILT_IN.uses_axis[observations.kind]
    zenith = BUILT_IN.vertical[observations.kind]
    reason = np.full(len(observations), -1)
    ends = []
    names: list[dict[str, None]] = [{}, {}]
    for column in (observations.station, observations.target, observations.back):
        end, exists = positions_in(state.index, column), column.codes >= 0
        # A zenith angle takes its length from plan coordinates, even where those are passive.
        passive = any_column(uses[:, :2]) & (status[end, 0] == _PASSIVE) & ~(zenith & placed[end, 0])
        passive |= uses[:, 2] & (status[end, 1] == _PASSIVE)
        for cause, rows in enumerate((exists & (end < 0), exists & (end >= 0) & passive)):
            reason[rows] = cause
            names[cause] |= dict.fromkeys(column[rows].unique())
        ends.append(np.where(exists, end, -1))
    for found, why in zip(names, CAUSES, strict=True):
        if found:
            log.doubt(f"Observations to {listing(found)} are left out: {why}.", Cause.LEFT_OUT)

    needed = np.zeros_like(placed)
    for axis in range(3):
        needed[np.array(ends)[:, (reason < 0) & uses[:, axis]], axis] = True
    fixed = (points.fixed & (placed | needed)[number]) | (needed & (status[:, [0, 0, 1]] == _PASSIVE))[number]
    return replace(points, fixed=fixed), replace(observations, reason=labels(reason, REASONS))
