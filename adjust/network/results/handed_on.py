"""What a result hands on to a job that takes it as control: its estimates of shared errors, and its open motions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from adjust.arrays import Floats, Integers, Mask, Sparse
from adjust.exceptions import Log
from adjust.network.model.control import OpenMotions
from adjust.network.model.error_terms import INSTRUMENT_ERRORS
from adjust.network.model.kinds import AXES
from adjust.network.model.motions import GENERATORS
from adjust.network.model.settings import Instrument, parse_settings
from adjust.network.results.result_data import ResultData
from adjust.network.results.stored_covariance import Precision
from adjust.network.solver.equations import Equations

# What budgets call the readings of earlier jobs.
UPSTREAM = "upstream"
ESTIMATED = "estimated "


def estimate_keys(instruments: Mapping[str, Instrument]) -> dict[str, str]:
    """By the name of its parameter, the key under which each error of an instrument with a serial is handed on.

    An estimate is what is left after the known corrections, so it holds only for readings with the same ones.
    """
    keys = {}
    for name, instrument in instruments.items():
        for error in INSTRUMENT_ERRORS if instrument.serial else ():
            known = getattr(instrument, f"{error}_correction", None)
            after = "" if known is None else f"{known:.9g}{' and a certificate' * bool(instrument.certificate)}"
            keys[f"{name}.{error}_error"] = f"{ESTIMATED}serial {instrument.serial}/{error} after {after}"
    return keys


def with_estimates(precision: Precision, equations: Equations, state: Floats) -> Precision:
    """The same, with the estimate of each error that has an identity, and the place of the control's datum."""
    model, sources = equations.model, equations.model.sources
    shared = {
        key: error for key, error in sources.identities.items() if sources.names[sources.label[error]] != UPSTREAM
    }
    offsets, functions = equations.shared_errors(np.array(list(shared.values()), dtype=int))
    keys = estimate_keys(model.survey.instruments)
    own = {
        keys[parameter.name]: equations.first_parameter + k
        for k, parameter in enumerate(model.parameters)
        if parameter.name in keys and not parameter.is_mistake
    }
    earlier = [key for key in model.control.learnt if key.startswith(ESTIMATED) and key not in own]
    estimates, inherited = equations.learnt(earlier)
    functions = sparse.vstack([functions, inherited, _units(list(own.values()), equations.size)], format="csr")
    values = np.r_[offsets, estimates, np.zeros(len(own))] + functions @ state
    motions = model.control.motions
    return replace(
        precision,
        estimates=dict(zip([*shared, *earlier, *own], values.tolist(), strict=True)),
        estimated=functions,
        anchors=motions.moved_anchors(state[equations.motions]) if len(motions) else None,
    )


def parameter_functions(equations: Equations) -> tuple[Floats, Sparse]:
    """The orientations, the parameters, and then those that come from the control, as `offsets + functions @ state`."""
    own = np.r_[equations.orientations, equations.first_parameter : equations.unknowns]
    estimates, inherited = equations.learnt([key for key, _ in equations.model.control.parameters])
    return np.r_[np.zeros(len(own)), estimates], sparse.vstack([_units(own, equations.size), inherited], format="csr")


def _units(columns: list[int] | Integers, size: int) -> Sparse:
    count = len(columns)
    return sparse.csr_array((np.ones(count), np.array(columns, dtype=int), np.arange(count + 1)), (count, size))


def estimates_of(data: ResultData, log: Log) -> tuple[dict[str, float], Sparse]:
    """Each error's estimate by its key, and the same as functions of the result's unknowns."""
    precision = data.precision
    if precision.errors is not None and precision.identities:
        log.note(
            "The control was adjusted by the `weighted` estimator, which learns nothing of shared errors. "
            "The sigmas are right, but can be larger than those of a joint adjustment."
        )
    if precision.estimates is not None:
        return precision.estimates, precision.estimated
    # The first release stored no estimates.
    count, size = precision.root.shape[0], precision.design.shape[1]
    shared = {
        key: row - count
        for key, row in precision.identities.items()
        if precision.names[precision.labels[row]] != UPSTREAM
    }
    found = _estimated_sources(data, log) if shared else None
    estimates = {} if found is None else {key: float(found[error]) for key, error in shared.items()}
    columns = [precision.unknowns + shared[key] for key in estimates]
    keys = estimate_keys(parse_settings(data.record.settings, Log()).instruments)
    names = pd.Index(data.parameters["parameter"])
    rows = {keys[name]: names.get_loc(name) for name in keys if name in names}
    estimates |= {key: float(data.parameters["parameter_value"].iloc[row]) for key, row in rows.items()}
    parameters = precision.functions[3 * len(data.points) + np.array(list(rows.values()), dtype=int)]
    return estimates, sparse.vstack([_units(columns, size), parameters], format="csr")


def _estimated_sources(data: ResultData, log: Log) -> Floats | None:
    """The sources' estimates Uᵀ D⁻¹ V, from the residuals and the design."""
    precision, used = data.precision, data.observations[data.observations["used"]]
    if precision.errors is not None:
        return None
    whitened = precision.design[: len(used)]
    if len(data.record.lineage) == 1:
        residuals = spsolve(precision.root.tocsc(), used["residual"].to_numpy())
        return precision.covariance.factor.solve(whitened.T @ np.atleast_1d(residuals))[precision.unknowns :]
    log.note(
        "The control was stored by the first release and rests on control itself, so it lacks what the jobs before "
        "it learnt of shared errors. Adjust it again to pass that on."
    )
    if data.record.summary["variance"] != "apriori":
        log.note("Its sigmas are a posteriori, so its own estimates of shared errors are not passed on either.")
        return None
    # Its residuals lack what its control took up. But each test has D⁻¹V, as w² over the estimated blunder.
    scores = (used["w"] ** 2 / used["estimated_blunder"]).fillna(0).to_numpy()
    return np.asarray(whitened.T @ (precision.root.T @ scores))[precision.unknowns :]


def moving_components(data: ResultData) -> Mask:
    """The coordinates, by point and axis, that change with the result's datum."""
    defect = np.abs(data.precision.functions[: 3 * len(data.points)] @ data.precision.datum.defect)
    return np.asarray((defect > 1e-8 * defect.max(axis=0)).any(axis=1).reshape(-1, 3))


def open_motions(data: ResultData, held: Integers, log: Log) -> OpenMotions:
    """The result's defect as motions of the whole, as far as they move the `held` components (3·point + axis)."""
    precision, coordinates = data.precision, data.coordinates
    if not precision.datum.defect.size or not len(held):
        return OpenMotions.none()
    anchors = _anchors(data)
    # About the middle of the datum points, a rotation shifts them by nothing.
    weights = np.sum(anchors[:, :, 3] ** 2, axis=1)
    sums = np.einsum("aia,ai->a", anchors[:, :, :3], anchors[:, :, 3])
    middle = pd.DataFrame(coordinates).mean().fillna(0).to_numpy()
    centre = np.divide(sums, weights, out=middle.copy(), where=weights > 0)
    positions = np.nan_to_num(coordinates - centre)
    extent = float(np.abs(positions).max()) or 1.0
    moves = np.einsum("gaj,pj->pag", GENERATORS[:, :3], np.c_[positions / extent, np.ones(len(positions))])
    moves = moves.reshape(-1, len(GENERATORS))
    functions = precision.functions[: coordinates.size]
    defect = functions @ precision.datum.defect
    directions, sizes, _ = np.linalg.svd(defect, full_matrices=False)
    defect = directions[:, sizes > 1e-9 * sizes[0]]

    # Fixed points show what a rotation turns about, unless the result lists some that no reading reached.
    for rows in (~np.isnan(coordinates).ravel(), np.diff(functions.indptr) > 0):
        combinations = _as_motions(moves[rows], defect[rows])
        if combinations.shape[1] == defect.shape[1]:
            break
    else:
        log.doubt(
            "A part of the control can move against the rest. It is held where its own datum put it, so sigmas that "
            "depend on that motion are too small. Adjust the jobs as one."
        )
    combinations = _plainest(combinations)
    return OpenMotions(combinations[:, _independent(moves[held] @ combinations)], centre, extent, anchors)


def _anchors(data: ResultData) -> Floats:
    """The points that settled the datum, in this job and those before it, reduced to four rows for each axis."""
    anchors, column = np.zeros((3, 4, 4)), data.points["datum"].array
    marks = np.array([[axis in word for axis in AXES] for word in (*column.categories, "")])[column.codes]
    earlier = anchors.copy() if data.precision.anchors is None else data.precision.anchors
    for axis in range(3):
        positions = np.nan_to_num(data.coordinates[marks[:, axis]])
        rows = np.vstack([earlier[axis], np.c_[positions, np.ones(len(positions))]])
        # With the weights first, the other rows are free of the large coordinates of a map grid.
        anchors[axis] = np.asarray(np.linalg.qr(rows[:, ::-1], mode="r"))[:, ::-1]
    return anchors


def _independent(columns: Floats) -> list[int]:
    """Each column that is no combination of those before it."""
    triangle, chosen = np.asarray(np.linalg.qr(columns, mode="r")), list[int]()
    for k in range(columns.shape[1]):
        if np.linalg.matrix_rank(triangle[:, [*chosen, k]], tol=1e-6) > len(chosen):
            chosen.append(k)
    return chosen


def _as_motions(moves: Floats, defect: Floats) -> Floats:
    """The combinations of the generators that lie within the defect."""
    used = _independent(moves)
    weights = np.linalg.lstsq(moves[:, used], defect)[0]
    misfit = moves[:, used] @ weights - defect
    squares, turn = np.linalg.eigh(misfit.T @ misfit)
    combinations = np.zeros((moves.shape[1], np.count_nonzero(squares < 1e-11)))
    combinations[used] = weights @ turn[:, : combinations.shape[1]]
    return combinations


def _plainest(combinations: Floats) -> Floats:
    """The same motions, each with one generator to itself, and the shifts first."""
    basis = np.linalg.qr(combinations)[0]
    leading = sorted(len(basis) - 1 - row for row in _independent(basis[::-1].T))
    plain = basis @ np.linalg.inv(basis[leading])
    # Rounding must not let a large rotation change the scale.
    plain[3:] = np.where(np.abs(plain[3:] - plain[3:].round()) < 1e-6, plain[3:].round(), plain[3:])
    return np.asarray(plain)
