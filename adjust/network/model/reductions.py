"""Reductions that depend on where the points are: curvature, refraction, height and map projection.

Each is the flat model's value less the exact one, at the current coordinates. So the converged
residuals are those of the exact model, while the Jacobian stays flat and the datum defect exact.
"""

from dataclasses import dataclass

import numpy as np

from adjust.arrays import Floats, Integers, any_column, wrap
from adjust.exceptions import Cause, Log, listing
from adjust.network.model.kinds import KindModel
from adjust.network.model.projection import OffGrid, Projection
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
    # From ground to grid, where there is no projection.
    scale_factor: float = 1.0

    def place(self, coordinates: Floats, origin: Floats) -> "Scene":
        return Scene(self, coordinates, origin)


def earth_of(survey: Survey, log: Log) -> Earth:
    """The earth that the settings describe."""
    settings, points = survey.settings, survey.points
    kinds = survey.kinds.among(survey.kind)
    zeniths = any(kind.vertical for kind in kinds)
    refraction = settings.refraction
    if refraction is None:
        refraction = USUAL_REFRACTION if settings.curvature else 0.0
        if zeniths and settings.curvature:
            log.note(f"Zenith angles are reduced for curvature, and for refraction with k = {refraction}.")
    elif refraction == "estimate" and not zeniths:
        settings.refuse(log, ("refraction",), "it cannot be estimated without zenith angles")
    bent = [kind.name for kind in kinds if kind in survey.kinds.own and kind.quantity == "angle" and kind.spatial]
    if bent and refraction:
        log.note(f"Readings of your own kind {listing(bent)} are not reduced for refraction.")
    reference_height = settings.metres(settings.reference_height)
    if not settings.curvature and (settings.crs or settings.reference_height):
        settings.refuse(log, ("curvature",), "a flat earth cannot have a crs or a reference_height")
    if settings.scale_factor and settings.crs:
        settings.refuse(log, ("scale_factor",), "the crs gives each line its own scale already; remove one of the two")
    elif settings.scale_factor:
        log.note(f"Horizontal lengths are multiplied by {settings.scale_factor:.10g}, from ground to grid.")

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
            log.doubt("Geoid heights are not applied, because there is no crs.", Cause.NOT_READ)
    else:
        projection = _projection(survey, log)
        if settings.heights is None:
            log.note(f"Heights are taken as {'orthometric' if stated.any() else 'ellipsoidal'} (heights).")
        if settings.heights == "orthometric" and not stated.any():
            log.warn(
                "Heights are orthometric and no geoid is given, so it is taken as 0. "
                "Each 6.4 m of geoid height changes the scale by 1 ppm."
            )
        if settings.azimuths is None and any(kind.from_north for kind in kinds):
            log.note('Azimuths are taken from true north; set azimuths = "grid" if they are bearings.')
        if any(kind.name == "vector" and not kind.geocentric for kind in kinds):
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
        settings.scale_factor or 1.0,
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
        raise OffGrid(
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
            return -self._plan_length(ends) / (2 * RADIUS * self.earth.scale_factor)
        height = self._height[ends[:2]].mean(axis=0)
        return np.asarray(-np.linalg.norm(self._line(ends[0], ends[1], height, height), axis=1) / (2 * RADIUS))

    def _plan_length(self, ends: Integers) -> Floats:
        return np.asarray(np.hypot(*(self.coordinates[ends[1], :2] - self.coordinates[ends[0], :2]).T))

    def corrections(self, kind: KindModel, ends: Integers, hi: Floats, ht: Floats, flat: Floats) -> dict[str, Floats]:
        """What takes readings of one kind to the flat model, whose values are `flat`."""
        earth, corrections = self.earth, {}

        def to_flat(exact: Floats) -> Floats:
            return wrap(flat - exact) if kind.quantity == "angle" else flat - exact

        if kind.vertical and earth.refraction:
            corrections["refraction"] = -kind.vertical * earth.refraction * self.bend(ends)
        if earth.projection is None:
            if earth.curvature and kind.spatial:
                corrections["earth"] = to_flat(self._on_ground(kind, ends, hi, ht, 1.0))
            if earth.scale_factor != 1 and kind.reduction in ("horizon", "arc") and not kind.clockwise:
                exact_on_ground = self._on_ground(kind, ends, hi, ht, earth.scale_factor)
                corrections["grid"] = to_flat(exact_on_ground) - corrections.get("earth", 0.0)
        elif kind.reduction == "geoid":
            if not earth.orthometric and earth.geoid.any():
                corrections["earth"] = earth.geoid[ends[1]] - earth.geoid[ends[0]]
        elif (exact := self._exact(kind, ends, hi, ht)) is not None:
            if kind.reduction == "arc":
                corrections["earth"] = -flat * self._distance_height(ends) / RADIUS
            elif kind.spatial:
                corrections["earth"] = to_flat(self._on_sphere(kind, ends, self._height, hi, ht, 0.0))
            corrections["grid"] = to_flat(exact) - corrections.get("earth", 0.0)
        return corrections

    def _on_ground(self, kind: KindModel, ends: Integers, hi: Floats, ht: Floats, scale: float) -> Floats:
        """The reading with no projection, where the coordinates are `scale` times the ground's in plan."""
        earth, heights = self.earth, self.coordinates[:, 2]
        if earth.curvature and kind.spatial:
            level = heights[ends[:2]].mean(axis=0) if np.isnan(earth.reference_height) else earth.reference_height
            return self._on_sphere(kind, ends, heights, hi, ht, level, scale=scale)
        seen = []
        for target in ends[1 : len(kind.ends)]:
            east, north, up = (self.coordinates[target] - self.coordinates[ends[0]]).T
            seen.append(np.stack([east / scale, north / scale, up + ht - hi])[list(kind.axes)])
        return kind.function(np.zeros_like(seen[0]), *seen)[0]

    def _on_sphere(
        self,
        kind: KindModel,
        ends: Integers,
        heights: Floats,
        hi: Floats,
        ht: Floats,
        level: Floats | float,
        *,
        scale: float = 1.0,
    ) -> Floats:
        """The reading in the station's horizon on a sphere, on which plan distances are arcs at the height `level`."""
        seen = []
        for target in ends[1 : len(kind.ends)]:
            east, north = ((self.coordinates[target, i] - self.coordinates[ends[0], i]) / scale for i in range(2))
            central, height = np.hypot(east, north) / (RADIUS + level), heights[target] + ht
            stretch = (RADIUS + height) / (RADIUS + level) * np.sinc(central / np.pi)
            up = height - (heights[ends[0]] + hi) - 2 * (RADIUS + height) * np.sin(central / 2) ** 2
            seen.append(np.stack([east * stretch, north * stretch, up]))
        return kind.function(np.zeros_like(seen[0]), *seen)[0]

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
        if kind.reduction == "arc":
            height = self._distance_height(ends)
            chord = np.linalg.norm(self._line(station, target, height, height), axis=1)
            arc: Floats = 2 * (RADIUS + height) * np.arcsin(np.minimum(chord / (2 * (RADIUS + height)), 1))
            return arc
        if kind.reduction == "grid" or (kind.from_north and not self.earth.true_azimuths):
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
