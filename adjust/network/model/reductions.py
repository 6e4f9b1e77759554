"""Reductions that depend on where the points are: curvature, refraction, height and map projection.

Each is the flat model's value less the exact one, at the current coordinates. So the converged
residuals are those of the exact model, while the Jacobian stays flat and the datum defect exact.
"""

from dataclasses import dataclass

import numpy as np

from adjust.arrays import Floats, Integers, any_column, wrap
from adjust.exceptions import Log, SolveError
from adjust.network.model.kinds import KindModel
from adjust.network.model.projection import Projection
from adjust.network.model.survey import Survey

# The mean radius (IUGG), and Gauss's coefficient of refraction.
RADIUS = 6_371_008.8
USUAL_REFRACTION = 0.13


@dataclass(frozen=True)
class Earth:
    curvature: bool
    # Zero when it is estimated.
    refraction: float
    # In the points' own system of heights, or NaN.
    reference_height: float
    projection: Projection | None
    true_azimuths: bool
    orthometric: bool
    # Above the ellipsoid, at each point.
    geoid: Floats

    def place(self, coordinates: Floats, origin: Floats) -> "Scene":
        return Scene(self, coordinates, origin)


def earth_of(survey: Survey, log: Log) -> Earth:
    """The earth that the settings describe."""
    settings, points = survey.settings, survey.points
    present = np.bincount(survey.kind, minlength=len(survey.kinds.geocentric)) > 0
    zeniths = bool(np.any(present & survey.kinds.named("zenith")))
    refraction = settings.refraction
    if refraction is None:
        refraction = USUAL_REFRACTION if settings.curvature else 0.0
        if zeniths and settings.curvature:
            log.note(f"Zenith angles are reduced for curvature, and for refraction with k = {refraction}.")
    elif refraction == "estimate" and not zeniths:
        settings.refuse(log, ("refraction",), "it cannot be estimated without zenith angles")
    reference_height = settings.metres(settings.reference_height)
    if not settings.curvature and (settings.crs or settings.reference_height):
        settings.refuse(log, ("curvature",), "a flat earth cannot have a crs or a reference_height")

    geoid = np.where(np.isnan(points.geoid), settings.metres(settings.geoid), points.geoid)
    stated = ~np.isnan(geoid)
    projection = None
    if settings.crs is None:
        survey.observations.flag(
            log,
            survey.kinds.geocentric[survey.kind],
            "a geocentric vector needs a crs; on local axes it is de, dn, dh",
        )
        if stated.any():
            log.warn("Geoid heights are not applied, because there is no crs.")
    else:
        projection = _projection(survey, log)
        if settings.heights is None:
            log.note(f"Heights are taken as {'orthometric' if stated.any() else 'ellipsoidal'} (heights).")
        if settings.heights == "orthometric" and not stated.any():
            log.warn(
                "Heights are orthometric and no geoid is given, so it is taken as 0. "
                "Each 6.4 m of geoid height changes the scale by 1 ppm."
            )
        if settings.azimuths is None and np.any(present & survey.kinds.named("azimuth")):
            log.note('Azimuths are taken from true north; set azimuths = "grid" if they are bearings.')
        if np.any(present & survey.kinds.named("vector") & ~survey.kinds.geocentric):
            log.warn(
                "Vectors de, dn, dh are taken as differences of grid coordinates, and are not reduced. Give a GNSS "
                "baseline as geocentric dx, dy, dz."
            )
        if stated.any() and not stated.all():
            observed = np.zeros(len(points) + 1, dtype=bool)
            observed[survey.ends] = True
            for point in np.flatnonzero(observed[:-1] & ~stated)[:3]:
                log.refuse(
                    f"point '{points.id[point]}' has no geoid height; give it one, or set `geoid` for all such points",
                    *points.place(point),
                )
    orthometric = settings.heights == "orthometric" or (settings.heights is None and bool(stated.any()))
    coefficient = 0.0 if isinstance(refraction, str) else refraction
    return Earth(
        settings.curvature,
        coefficient,
        reference_height,
        projection,
        settings.azimuths != "grid",
        orthometric,
        np.nan_to_num(geoid),
    )


def _projection(survey: Survey, log: Log) -> Projection | None:
    settings = survey.settings
    try:
        projection = Projection(str(settings.crs))
        if projection.unit != 1 and settings.units.length is None:
            raise ValueError(f"{projection.name} is in feet, so state units.length: ft, us-ft or m")
    except ValueError as error:
        settings.refuse(log, ("crs",), str(error))
        return None
    return projection


def check_grid(projection: Projection, plan: Floats) -> None:
    """The flat Jacobian serves only where a metre of grid is about a metre of ground."""
    corners = np.array([plan.min(axis=0), plan.mean(axis=0), plan.max(axis=0)])
    scales = 1 / np.linalg.svd(projection.grid_axes(corners)[:, :2], compute_uv=False).ravel()
    worst = scales[np.argmax(np.abs(scales - 1))]
    if abs(worst - 1) > 0.01:
        raise SolveError(
            f"{projection.name} has a scale of {worst:.3f} at these coordinates, and more than 1 % from 1 is "
            "not supported. Check the CRS, the order of the axes and the unit"
        )


class Scene:
    """The earth with the points at given coordinates, which are relative to `origin`."""

    def __init__(self, earth: Earth, coordinates: Floats, origin: Floats) -> None:
        self.earth, self.coordinates, self.origin = earth, coordinates, origin
        if earth.projection:
            placed = ~any_column(np.isnan(coordinates[:, :2]))
            self._surface, self._horizon = np.zeros((len(placed), 3)), np.zeros((len(placed), 3, 3))
            if placed.any():
                self._surface[placed], self._horizon[placed] = earth.projection.horizons(
                    coordinates[placed, :2] + origin[:2]
                )
            self._separation: Floats = earth.geoid if earth.orthometric else np.zeros(len(placed))
            # A height matters to a direction only by the skew of the normals: 0.1″ for 1,000 m.
            heights = np.where(np.isnan(coordinates[:, 2]), np.nan_to_num(earth.reference_height), coordinates[:, 2])
            self._height: Floats = heights + self._separation

    def geocentric_axes(self, ends: Integers) -> Floats:
        """(lines, 3, 3): the geocentric displacement for a metre of each grid axis, at the middle of each line."""
        assert self.earth.projection
        middle = (self.coordinates[ends[0], :2] + self.coordinates[ends[1], :2]) / 2
        return self.earth.projection.grid_axes(middle + self.origin[:2])

    def bend(self, ends: Integers) -> Floats:
        """The change of a zenith angle for a coefficient of refraction of one."""
        if self.earth.projection is None:
            return -self._plan_length(ends) / (2 * RADIUS)
        height = self._height[ends[:2]].mean(axis=0)
        return np.asarray(-np.linalg.norm(self._line(ends[0], ends[1], height, height), axis=1) / (2 * RADIUS))

    def _plan_length(self, ends: Integers) -> Floats:
        return np.asarray(np.hypot(*(self.coordinates[ends[1], :2] - self.coordinates[ends[0], :2]).T))

    def corrections(self, kind: KindModel, ends: Integers, hi: Floats, ht: Floats, flat: Floats) -> dict[str, Floats]:
        """What takes readings of one kind to the flat model, whose values are `flat`."""
        earth, corrections = self.earth, {}
        if kind.name == "zenith" and earth.refraction:
            corrections["refraction"] = -earth.refraction * self.bend(ends)
        if earth.projection is None:
            if earth.curvature and kind.name in ("slope", "zenith"):
                heights = self.coordinates[ends[:2], 2]
                level = heights.mean(axis=0) if np.isnan(earth.reference_height) else earth.reference_height
                corrections["earth"] = flat - self._on_sphere(kind, ends, heights[0] + hi, heights[1] + ht, level)
        elif kind.name == "level":
            if not earth.orthometric and earth.geoid.any():
                corrections["earth"] = earth.geoid[ends[1]] - earth.geoid[ends[0]]
        elif (exact := self._exact(kind, ends, hi, ht)) is not None:
            if kind.name == "distance":
                corrections["earth"] = -flat * self._distance_height(ends) / RADIUS
            elif kind.name in ("slope", "zenith"):
                corrections["earth"] = flat - self._on_sphere(
                    kind, ends, self._height[ends[0]] + hi, self._height[ends[1]] + ht, 0.0
                )
            total = wrap(flat - exact) if kind.quantity == "angle" else flat - exact
            corrections["grid"] = total - corrections.get("earth", 0.0)
        return corrections

    def _on_sphere(self, kind: KindModel, ends: Integers, start: Floats, end: Floats, level: Floats | float) -> Floats:
        """A slope distance or zenith angle between two heights, where plan distances are arcs at `level`."""
        central = self._plan_length(ends) / (RADIUS + level)
        ahead = (RADIUS + end) * np.sin(central)
        up = end - start - 2 * (RADIUS + end) * np.sin(central / 2) ** 2
        return np.asarray(np.hypot(ahead, up) if kind.name == "slope" else np.arctan2(ahead, up))

    def _distance_height(self, ends: Integers) -> Floats:
        """The ellipsoidal height of horizontal distances."""
        if np.isnan(self.earth.reference_height):
            return np.asarray(self._height[ends[:2]].mean(axis=0))
        return np.asarray(self.earth.reference_height + self._separation[ends[:2]].mean(axis=0))

    def _line(self, station: Integers, target: Integers, start: Floats, end: Floats) -> Floats:
        """The geocentric vector between two points at these ellipsoidal heights."""
        raised = self._horizon[target, 2] * end[:, None] - self._horizon[station, 2] * start[:, None]
        return np.asarray(self._surface[target] - self._surface[station] + raised)

    def _exact(self, kind: KindModel, ends: Integers, hi: Floats, ht: Floats) -> Floats | None:
        """The reading from geocentric positions, or None for one that is on the grid already."""
        station, target, back = ends
        if kind.name == "distance":
            height = self._distance_height(ends)
            chord = np.linalg.norm(self._line(station, target, height, height), axis=1)
            arc: Floats = 2 * (RADIUS + height) * np.arcsin(np.minimum(chord / (2 * (RADIUS + height)), 1))
            return arc
        if (kind.component and not kind.geocentric) or (kind.name == "azimuth" and not self.earth.true_azimuths):
            return None
        lines = [
            self._line(station, end, self._height[station] + hi, self._height[end] + ht)
            for end in (target, back)[: len(kind.ends) - 1]
        ]
        if kind.geocentric:
            return lines[0][:, "xyz".index(kind.component)]
        # In the station's own horizon the flat function is exact.
        seen = [np.einsum("kij,kj->ik", self._horizon[station], line)[list(kind.axes)] for line in lines]
        return kind.function(np.zeros_like(seen[0]), *seen)[0]
