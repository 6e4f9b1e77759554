"""A result in GNU Gama's gama-local-adjustment XML, on the input's own axes and in Gama's units."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np
from scipy import sparse, special

from adjust import units
from adjust.arrays import Floats, Integers, Mask
from adjust.core.ordering import components
from adjust.core.statistics import ellipse
from adjust.exceptions import InputError, counted, listing
from adjust.network.model.kinds import AXES, Kinds
from adjust.network.results.result_data import FULL_COVARIANCE, ResultData
from adjust.tables.cell_text import printable
from adjust.tables.labels import text_of

_GON, _CC = units.size_of("gon", "angle"), units.size_of("cc", "angle")
# A component of a vector or a position adds its axis to the name.
_ELEMENTS = {name: name for name in ("distance", "direction", "angle", "azimuth")}
_ELEMENTS |= {"slope": "slope-distance", "zenith": "zenith-angle", "level": "height-diff"}
_ELEMENTS |= {"vector": "d", "coordinate": "coordinate-"}
_COUNTS = {
    "distances": "distance",
    "directions": "direction",
    "angles": "angle",
    "xyz-coords": "coordinate",
    "h-diffs": "level",
    "z-angles": "zenith",
    "s-dists": "slope",
    "vectors": "vector",
    "azimuths": "azimuth",
}


def write_gama_result(result: ResultData, path: Path) -> str:
    """Returns what the file could not hold, which a comment at its end says too."""
    if "control" in result.record.settings or len(result.record.lineage) > 1:
        raise InputError("Gama's result format cannot hold control from an earlier result; write .nc or .json")
    writer, loss = _Writer(result), ""
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in writer.lines())
        if len(lost := writer.used["kind"][~writer.used["kind"].isin(_ELEMENTS)]):
            loss = f"Gama has no element for {listing(lost.unique())}, so the list leaves out "
            loss += f"{counted(len(lost), 'observation')} that the coordinates and statistics include"
            file.write(f"<!-- {re.sub('-+', '-', printable(loss))}. -->\n")
    return loss


def _tags(**values: Any) -> str:
    texts = {
        name.replace("_", "-"): f"{value:.15g}" if isinstance(value, float) else escape(printable(str(value)))
        for name, value in values.items()
    }
    return " ".join(f"<{name}>{text}</{name}>" for name, text in texts.items())


class _Writer:
    def __init__(self, result: ResultData) -> None:
        self.result, self.summary, self.form = result, result.record.summary, result.record.conventions
        self.axes, self.sense = result.record.settings.get("axes") or "ne", self.form.sense
        self.turn = np.eye(3)
        self.turn[:2, :2] = units.axes_matrix(self.axes)
        # x to y is clockwise when this is 1.
        self.handedness = -round(np.linalg.det(self.turn))
        self.ids = result.points["point"].to_numpy()
        self.order = np.array(
            sorted(
                range(len(self.ids)),
                key=lambda point: (
                    (0, int(self.ids[point]), "") if self.ids[point].isdecimal() else (1, 0, self.ids[point])
                ),
            )
        )
        known = ~np.isnan(result.coordinates)
        free = np.diff(result.precision.functions.indptr)[: known.size].reshape(-1, 3) > 0
        datum = text_of(result.points["datum"].array)
        # Gama knows x and y only as a pair.
        self.adjusted, present = (np.column_stack([mask[:, :2].any(axis=1), mask[:, 2]]) for mask in (free, known))
        self.fixed = present & ~self.adjusted
        self.constrained = np.array([["e" in word or "n" in word, "h" in word] for word in datum])
        self.used = result.observations[result.observations["used"]]

    def lines(self) -> Iterator[str]:
        yield '<?xml version="1.0" encoding="utf-8"?>'
        yield '<gama-local-adjustment xmlns="http://www.gnu.org/software/gama/gama-local-adjustment">'
        yield _tags(description=self.form.description if self.form.stated else self.result.record.title)
        epoch = "" if self.form.epoch is None else f' epoch="{self.form.epoch}"'
        yield (
            f'<network-general-parameters gama-local-version="adjust {self.result.record.version}" '
            f'gama-local-algorithm="cholesky" gama-local-compiler="Python" axes-xy="{self.axes}" '
            f'angles="{self.form.angles}"{epoch}/>'
        )
        for name, part in (
            ("network-processing-summary", self.processing),
            ("coordinates", self.coordinates),
            ("observations", self.observations),
        ):
            yield f"<{name}>"
            yield from part()
            yield f"</{name}>"
        yield "</gama-local-adjustment>"

    def processing(self) -> Iterator[str]:
        summary, apriori = self.summary, self.form.sigma_apriori
        yield "<coordinates-summary>"
        for name, marks in (
            ("adjusted", self.adjusted),
            ("constrained", self.constrained),
            ("fixed", self.fixed),
        ):
            counts = np.bincount(marks @ np.array([1, 2]), minlength=4)
            yield (
                f"<coordinates-summary-{name}> {_tags(count_xyz=counts[3], count_xy=counts[1], count_z=counts[2])} "
                f"</coordinates-summary-{name}>"
            )
        yield "</coordinates-summary>"
        kinds = self.used["kind"][(self.used["kind"] != "vector") | self.used["component"].isin(["e", "x"])]
        yield (
            f"<observations-summary> {_tags(**{tag: int((kinds == kind).sum()) for tag, kind in _COUNTS.items()})} "
            "</observations-summary>"
        )
        ends = [self.result.ids.get_indexer(text_of(self.used[name].array)) for name in ("from", "to", "back")]
        first, second = np.tile(ends[0], 2), np.concatenate(ends[1:])
        parts = components(len(self.ids), first[second >= 0], second[second >= 0])
        dof = summary["dof"]
        equations = _tags(
            equations=summary["observations"],
            unknowns=summary["unknowns"],
            degrees_of_freedom=dof,
            defect=summary["defect"],
            sum_of_squares=summary["weighted_squares"] * apriori**2,
        )
        yield (
            f"<project-equations> {equations} "
            f"<{'' if len(set(parts[first])) == 1 else 'dis'}connected-network/> </project-equations>"
        )
        ratio, lower, upper = (
            float(np.sqrt(summary[f"variance_factor{end}"] or 0)) for end in ("", "_lower", "_upper")
        )
        level = (1 + summary["confidence"]) / 2
        scale = special.stdtrit(dof, level) if summary["variance"] == "aposteriori" else special.ndtri(level)
        verdict = {"passed": "passed", "none": "not-applicable"}.get(summary["global_test"], "failed")
        deviations = _tags(
            apriori=apriori,
            aposteriori=apriori * ratio,
            used=summary["variance"],
            probability=summary["confidence"],
            ratio=ratio,
            lower=lower,
            upper=upper,
        )
        yield (
            f"<standard-deviation> {deviations} <{verdict}/> {_tags(confidence_scale=float(scale))} "
            "</standard-deviation>"
        )

    def point_list(self, name: str, marks: Mask) -> Iterator[str]:
        positions = np.nan_to_num(self.result.coordinates) @ self.turn.T
        yield f"<{name}>"
        for point in self.order[marks[self.order].any(axis=1)]:
            values = {
                letter.upper() if self.constrained[point, axis // 2] else letter: f"{positions[point, axis]:.9f}"
                for axis, letter in enumerate("xyz")
                if marks[point, axis // 2]
            }
            yield f"  <point> {_tags(id=self.ids[point], **values)} </point>"
        yield f"</{name}>"

    def coordinates(self) -> Iterator[str]:
        yield from self.point_list("fixed", self.fixed)
        # As in Gama, the approximate coordinates are those of the last linearisation.
        yield from self.point_list("approximate", self.adjusted)
        yield from self.point_list("adjusted", self.adjusted)
        points, parameters = self.result.points, self.result.parameters
        # Where axes and angles turn opposite ways, Gama gives ellipses and covariances for y reversed.
        turn = self.turn * np.array([[1], [self.handedness * self.sense], [1]])
        east, north, cross = points["sigma_e"] ** 2, points["sigma_n"] ** 2, points["cov_en"]
        block = np.einsum("ia,abk,jb->ijk", turn[:2, :2], np.nan_to_num([[east, cross], [cross, north]]), turn[:2, :2])
        major, minor, alpha = ellipse(block[1, 1], block[0, 0], block[0, 1])
        yield "<std-error-ellipses>"
        for point in self.order[self.adjusted[self.order, 0]]:
            tags = _tags(id=self.ids[point], major=1e3 * major[point], minor=1e3 * minor[point], alpha=alpha[point])
            yield f"  <ellipse> {tags} </ellipse>"
        yield "</std-error-ellipses>\n<orientation-shifts>"
        sets = np.flatnonzero(parameters["parameter_station"].notna())
        for station, azimuth in zip(
            parameters["parameter_station"].iloc[sets], parameters["parameter_value"].iloc[sets], strict=True
        ):
            x, y = self.turn[:2, :2] @ [np.sin(azimuth), np.cos(azimuth)]
            shift = f"{np.arctan2(y, x) / _GON % 400:.8f}"
            yield f"  <orientation> {_tags(id=station, approx=shift, adj=shift)} </orientation>"
        yield "</orientation-shifts>"
        yield from self.covariance(turn, sets)

    def covariance(self, turn: Floats, sets: Integers) -> Iterator[str]:
        """In mm and cc. Beyond `FULL_COVARIANCE` unknowns, only the variances unless a band is set."""
        precision, count = self.result.precision, len(self.ids)
        place, axis = np.nonzero(self.adjusted[self.order][:, [0, 0, 1]])
        source = np.abs(turn).argmax(axis=1)[axis]
        rows = np.r_[3 * self.order[place] + source, 3 * count + sets]
        scale = np.r_[1e3 * turn[axis, source], np.full(len(sets), self.sense / _CC)]
        band = self.form.band
        band = min(band, len(rows) - 1) if band >= 0 else len(rows) - 1 if len(rows) <= FULL_COVARIANCE else 0
        yield f"<cov-mat> {_tags(dim=len(rows), band=max(band, 0))}"
        if band <= 0:
            sigma = np.r_[
                self.result.points[[f"sigma_{letter}" for letter in AXES]].to_numpy().ravel(),
                self.result.parameters["parameter_sigma"],
            ]
            yield from (f"<flt>{value:.9e}</flt>" for value in np.nan_to_num(sigma[rows] * scale) ** 2)
        else:
            for span, strip in precision.covariance.strips(
                sparse.diags_array(scale).tocsr() @ precision.functions[rows]
            ):
                for row, values in enumerate(strip, span.start):
                    yield " ".join(f"<flt>{value:.9e}</flt>" for value in values[row : row + band + 1].tolist())
        yield "</cov-mat>"
        yield f"<original-index> {' '.join(f'<ind>{index + 1}</ind>' for index in range(len(rows)))} </original-index>"

    def observations(self) -> Iterator[str]:
        summary = self.summary
        factor = summary["variance_factor"] if summary["variance"] == "aposteriori" else 1.0
        small_angle = (
            units.size_of("arcsec", "angle")
            if self.result.record.settings.get("units", {}).get("angle") == "dms" and self.form.stated
            else _CC
        )
        kinds = {kind.name: kind for kind in Kinds.from_plain(self.result.record.kinds)}
        columns = [text_of(self.used[name].array) for name in ("kind", "component", "from", "to", "back", "id")]
        columns += [self.used[name].tolist() for name in ("reduced", "residual", "sigma", "redundancy", "w")]
        for computed, *row in zip(self.result.precision.computed_sigmas().tolist(), *columns, strict=True):
            kind, component, station, target, back, extern, value, residual, sigma, redundancy, w = row
            if kind not in _ELEMENTS:
                continue
            tag, sign, unit, small = _ELEMENTS[kind], 1.0, 1.0, 1e-3
            if kinds[kind].quantity == "angle":
                sign, unit, small = self.sense if kinds[kind].clockwise else 1, _GON, small_angle
            elif component:
                letter = component
                if component in AXES:
                    axis = int(np.abs(self.turn[:, AXES.index(component)]).argmax())
                    letter, sign = "xyz"[axis], self.turn[axis, AXES.index(component)]
                tag += letter
            observed = sign * value / unit % 400 if unit == _GON else sign * value
            change = -sign * residual
            ends = (
                {"id": station}
                if kind == "coordinate"
                else {"from": station, "left": back, "right": target}
                if back
                else {"from": station, "to": target}
            )
            values = {"obs": observed, "adj": observed + change / unit, "stdev": computed / small}
            values["qrr"] = max(redundancy, 0.0) * (sigma / small / self.form.sigma_apriori) ** 2
            values["f"] = 100 * (1 - float(np.sqrt(max(1 - redundancy, 0))))
            if values["f"] >= 0.1 and np.isfinite(w) and factor:
                blunder = change / redundancy / small
                values |= {
                    "std-residual": abs(w) / factor**0.5,
                    "err-obs": blunder,
                    "err-adj": blunder - change / small,
                }
            attribute = f" extern={quoteattr(printable(extern))}" if extern else ""
            yield (
                f"<{tag}{attribute}> "
                f"{_tags(**ends, **{name: float(number) for name, number in values.items()})} </{tag}>"
            )
