"""What the options in force at each line do to its values and sigmas. Most of it needs the length of the line."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from adjust.arrays import Floats, Integers, Mask, number_rows
from adjust.formats.starnet.job import DIRECTION, DISTANCE, LEVEL, SLOPE, ZENITH, StarnetJob
from adjust.network.input.content import Content
from adjust.network.model.independent import ADD_CENTRING
from adjust.network.model.observations import Observations
from adjust.network.model.reductions import RADIUS
from adjust.network.model.settings import FIXED_INSTRUMENT
from adjust.tables.labels import labels, positions_in


def given_plan(content: Content) -> pd.DataFrame:
    """East and north of the points that have been given so far, by id."""
    plan = pd.concat([pd.DataFrame(part.given[:, :2], pd.Index(part.id, dtype=object)) for part in content.points])
    return plan.groupby(level=0).first().dropna()


def _mean(group: Integers, values: Floats) -> Floats:
    return np.asarray(pd.Series(values).groupby(group).transform("mean"), dtype=float)


class _SlopeLines:
    """The geometry of each reading's line: as its own record has it, or else as others do. NaN where none does."""

    def __init__(self, observations: Observations, content: Content) -> None:
        self._observations, self._content = observations, content

    @cached_property
    def _pair(self) -> Integers:
        ends = self._observations.station, self._observations.target
        names = ends[0].categories.union(ends[1].categories)
        station, target = (positions_in(names, end) for end in ends)
        return number_rows(np.minimum(station, target), np.maximum(station, target))[0]

    def _spread(self, values: Floats) -> Floats:
        observations = self._observations
        own = _mean(number_rows(observations.file.codes, observations.line)[0], values)
        return np.where(np.isnan(own), _mean(self._pair, values), own)

    @cached_property
    def sine(self) -> Floats:
        """Of the zenith angle."""
        kind, value = self._observations.kind, self._observations.value
        return self._spread(np.where(kind == ZENITH, np.abs(np.sin(value)), np.nan))

    @cached_property
    def length(self) -> Floats:
        """Horizontal. The given coordinates serve where no distance was measured."""
        observations, plan = self._observations, given_plan(self._content)
        factor = np.select(
            [observations.kind == DISTANCE, observations.kind == SLOPE], [1, np.nan_to_num(self.sine, nan=1)], np.nan
        )
        measured = self._spread(observations.value * factor)
        station, target = (
            plan.reindex(np.asarray(end, dtype=object)).to_numpy()
            for end in (observations.station, observations.target)
        )
        return np.where(np.isnan(measured), np.hypot(*(target - station).T), measured)


class Corrections:
    def __init__(self, observations: Observations, job: StarnetJob, content: Content) -> None:
        self._observations, self._job, self._log = observations, job, content.log
        self._lines, self._planned = _SlopeLines(observations, content), content.planned
        self._under = np.array(job.column("under"), dtype=int)
        self._used = (observations.reason.codes < 0) & np.asarray(observations.instrument != FIXED_INSTRUMENT)
        self._value, self._sigma = observations.value.copy(), observations.sigma.copy()
        # Those whose sigma is settled here or on their line, and is still to get its centring.
        self._partial = np.array(job.column("partial"), dtype=bool)

    def apply(self, levelled: Mask) -> Observations:
        if not self._planned:
            self._refract()
            self._scale()
        self._weigh_distances()
        observations = self._observations
        if self._job.project:
            self._weigh_differences((observations.kind == LEVEL) & ~levelled)
            observations = self._keep_sets_whole()
        partial = self._partial & observations.kinds.mounted[observations.kind]
        group = labels(partial.astype(int) - 1, [ADD_CENTRING]).remove_unused_categories()
        return replace(observations, value=self._value, sigma=self._sigma, group=group)

    def _option(self, name: str) -> Floats:
        """Its value at each reading, with NaN for none."""
        return np.asarray(np.array([getattr(one, name) for one in self._job.history], dtype=float)[self._under])

    def _of_instrument(self, name: str, default: object = np.nan) -> Floats:
        """One key of each reading's instrument."""
        column = self._observations.instrument
        stated = [getattr(self._job.instrument_named(one), name) for one in (*column.categories, None)]
        return np.asarray(np.array([default if one is None else one for one in stated], dtype=float)[column.codes])

    def _refract(self) -> None:
        """A job has one coefficient k. A zenith angle with another is changed by the difference, (k′ − k)·s/2R."""
        job, zeniths = self._job, (self._observations.kind == ZENITH) & (self._observations.reason.codes < 0)
        own = np.where(self._option("corrected") > 0, float(job.settings.curvature), self._option("refraction"))
        if not (stated := zeniths & ~np.isnan(own)).any():
            return
        if job.settings.refraction == "estimate":
            self._log.warn("Refraction is estimated for all zenith angles, so .REFRACTION and .CURVE are not applied.")
            return
        if job.may_imply and job.settings.refraction is None and np.ptp(own[zeniths]) == 0:
            job.implied["refraction"] = float(own[zeniths][0])
            self._log.note(f"Zenith angles are reduced with k = {own[zeniths][0]:g} (.REFRACTION, .CURVE).")
            return
        if not (rows := stated & (np.abs(own - job.refraction) > 1e-9)).any():
            return
        change = (own - job.refraction) * self._lines.length / (2 * RADIUS)
        cause = "under its own .REFRACTION or .CURVE, a zenith angle needs a distance, or coordinates at both ends"
        self._observations.flag(self._log, rows & np.isnan(change), cause)
        self._value[rows] += np.nan_to_num(np.where(self._value > np.pi, -change, change))[rows]
        self._log.note("Zenith angles under .REFRACTION or .CURVE OFF are listed as if read with the job's refraction.")

    def _scale(self) -> None:
        """The factor stretches the horizontal part of a sight, and leaves its height difference as it is."""
        job, kind = self._job, self._observations.kind
        ratio = np.nan_to_num(self._option("scale") / job.scale, nan=1.0)
        if not (rows := (ratio != 1) & np.isin(kind, (DISTANCE, SLOPE, ZENITH))).any():
            return
        if job.settings.crs:
            self._log.doubt("The grid has its own scale, so .SCALE is not applied.")
            return
        sights = self._used & np.isin(kind, (DISTANCE, SLOPE, ZENITH))
        if job.may_imply and not job.settings.scale_factor and len(alike := np.unique(ratio[sights])) == 1:
            job.implied["scale_factor"] = float(alike[0])
            return
        sine, value = self._lines.sine, self._value
        if np.any(blind := rows & (kind == SLOPE) & np.isnan(sine)):
            self._log.doubt(
                "A slope distance with no zenith angle between its points is scaled as if it were level, as is "
                f"{self._observations.describe(int(np.argmax(blind)))}."
            )
        stretch = np.sqrt(1 + (ratio**2 - 1) * np.where(kind == SLOPE, np.nan_to_num(sine, nan=1.0), 1.0) ** 2)
        flatter = np.arctan2(ratio * np.sin(value), np.cos(value)) % (2 * np.pi)
        value[rows] = np.where(kind == ZENITH, flatter, value * stretch)[rows]
        factors = ", ".join(f"{one:.9g}" for one in np.unique(ratio[rows] * job.scale)[:4])
        self._log.note(f"The horizontal part of sights is scaled by {factors}, and they are listed so (.SCALE).")

    def _weigh_distances(self) -> None:
        """Under `.EDM PROPAGATE`, the constant and the ppm add as squares."""
        electronic = np.isin(self._observations.kind, (DISTANCE, SLOPE))
        if (rows := electronic & (self._option("propagate") > 0) & np.isnan(self._sigma)).any():
            constant, ratio = self._of_instrument("distance_sigma", (np.nan, np.nan)).T
            length = self._lines.length if self._planned else self._observations.value
            self._sigma[rows] = np.hypot(constant, ratio * length)[rows]
            self._partial |= rows

    def _weigh_differences(self, differences: Mask) -> None:
        """An elevation difference has a constant and a ppm of its own, and the vertical centring of both ends."""
        project, column = self._job.project, self._observations.instrument
        if project is None or not (rows := differences & self._used).any():
            return
        stated = [project.differences.get(name, (0.0, 0.0)) for name in (*column.categories, None)]
        constant, ratio = np.array(stated)[column.codes].T
        unweighted, length = rows & np.isnan(self._sigma), self._lines.length
        if np.any(blind := unweighted & (ratio > 0) & np.isnan(length)):
            self._log.doubt(
                "An elevation difference with no distance gets no ppm in its sigma, as for "
                f"{self._observations.describe(int(np.argmax(blind)))}."
            )
        own = constant + ratio * np.nan_to_num(length)
        self._sigma[unweighted] = np.where(own > 0, own, np.nan)[unweighted]
        rows &= unweighted | self._partial
        self._sigma[rows] = np.hypot(self._sigma, 2**0.5 * self._of_instrument("height_sigma"))[rows]

    def _keep_sets_whole(self) -> Observations:
        """Here each instrument has its own circle, but in STAR*NET `.INSTRUMENT` within a set changes only weights."""
        observations = self._observations
        codes, directions = observations.instrument.codes.astype(int), np.flatnonzero(observations.kind == DIRECTION)
        leading = np.arange(len(codes))
        sets, first = number_rows(observations.setup.codes[directions])
        leading[directions] = directions[first][sets]
        if not (rows := codes != codes[leading]).any():
            return observations
        unweighted = rows & np.isnan(self._sigma)
        self._sigma[unweighted] = self._of_instrument("direction_sigma")[unweighted]
        self._partial |= unweighted
        centring = np.hypot(self._of_instrument("centring_sigma"), self._of_instrument("target_centring_sigma"))
        differs = rows & self._partial & (centring != centring[leading])
        if self._job.settings.centring == "independent":
            known = differs & (self._lines.length > 0)
            self._sigma[known] = np.hypot(self._sigma[known], centring[known] / self._lines.length[known])
            self._partial &= ~known
            differs &= ~known
        if differs.any():
            self._log.warn(
                "A direction takes the centring of the instrument with which its set begins, as does "
                f"{observations.describe(int(np.argmax(differs)))}."
            )
        return replace(observations, instrument=labels(codes[leading], observations.instrument.categories))
