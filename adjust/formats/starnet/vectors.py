"""`.GPS FACTOR h VERT v`, which scales a vector's errors by diag(h, h, v) in the local horizon."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from adjust.formats.starnet.corrections import given_plan
from adjust.formats.starnet.job import StarnetJob
from adjust.network.input.content import Content
from adjust.network.model.observations import Observations
from adjust.network.model.projection import OffGrid, Projection

_ONE, _OTHER = np.array([0, 0, 1]), np.array([1, 2, 2])


def with_vector_factors(observations: Observations, job: StarnetJob, content: Content) -> Observations:
    """C′ = M C M, with M = h I + (v − h) u uᵀ for the vertical u."""
    rows = np.flatnonzero(observations.kinds.geocentric[observations.kind]).reshape(-1, 3)
    under = np.array(job.column("under"), dtype=int)[rows[:, 0]]
    factors = np.array([one.vector_factors for one in job.history])[under]
    if np.all(factors == 1):
        return observations
    level, upright = factors.T[:, :, None, None]
    scaling = level * np.eye(3)
    if np.any(level != upright):
        # The vertical turns by 1° in 111 km, so that of a given point of the job serves where an end has none.
        plan = given_plan(content)
        ends = [
            plan.reindex(np.asarray(end[rows[:, 0]], dtype=object))
            for end in (observations.station, observations.target)
        ]
        place = np.where(ends[0].isna(), ends[1].fillna(plan.median()), ends[0])
        try:
            if plan.empty:
                raise ValueError(
                    "a factor for the vertical needs the coordinates of a point, in this file or before it"
                )
            up = Projection(str(job.settings.crs)).horizons(place)[1][:, 2]
        except (ValueError, OffGrid) as error:
            content.log.refuse(str(error), *observations.place(rows[0, 0]))
            return observations
        scaling = scaling + (upright - level) * up[:, :, None] * up[:, None, :]

    first, second = rows[:, _ONE].ravel(), rows[:, _OTHER].ravel()
    covariance = np.tile(np.eye(3), (len(rows), 1, 1))
    stated = sparse.csr_array(observations.correlation)[first, second]
    covariance[:, _ONE, _OTHER] = covariance[:, _OTHER, _ONE] = np.asarray(stated).reshape(-1, 3)
    sigma = observations.sigma.copy()
    covariance = scaling @ (covariance * sigma[rows][:, :, None] * sigma[rows][:, None, :]) @ scaling
    sigma[rows] = np.sqrt(np.einsum("kii->ki", covariance))
    correlation = covariance[:, _ONE, _OTHER].ravel() / sigma[first] / sigma[second]
    return replace(
        observations, sigma=sigma, correlation=sparse.coo_array((correlation, (first, second)), (len(sigma),) * 2)
    )
