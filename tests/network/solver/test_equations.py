"""The whole design matrix against numerical derivatives."""

import numpy as np

import adjust
from adjust.network.solver.equations import Equations
from adjust.network.solver.initial import approximate
from tests.textbook import SI, jacobian, observe, point_table


def test_design_matrix_with_orientations_parameters_and_sources():
    random = np.random.default_rng(1)
    truth = {name: random.uniform(0, 500, 3) for name in "ABCD"}
    lines = [
        (kind, station, target, {"hi": 1.4, "ht": 2.0} | ({"back": "D"} if kind == "angle" else {}))
        for station, target in ("AB", "AC", "BC", "CA")
        for kind in ("distance", "slope", "direction", "angle", "azimuth", "zenith")
    ]
    instrument = {"estimate": ["additive"], "scale_sigma": "5 ppm", "centring_sigma": "1 mm", "height_sigma": "1 mm"}
    model = adjust.Network(observe(truth, lines), point_table(truth), instruments={"TS": instrument}, **SI)._model
    rows = np.arange(len(lines))
    start = approximate(model, rows)
    equations = Equations(model, rows, start.coordinates, start.origin)

    def modelled(state):
        found = equations.linearise(state)
        return found.explained - found.residuals

    state = equations.initial_state()
    design = equations.linearise(state).system.design.toarray()
    np.testing.assert_allclose(design, jacobian(modelled, state, 1e-3), rtol=1e-6, atol=1e-9)
