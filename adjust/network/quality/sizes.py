"""The sizes of mistakes, as a network that is rid of them measures them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from adjust.arrays import Floats, Integers, Mask, Sparse, any_column
from adjust.core.group_tests import GroupTests, solved_blocks
from adjust.network.model.model import Model
from adjust.network.quality.mistakes import Mistake
from adjust.network.solver.equations import Equations
from adjust.network.solver.gauss_newton import Solution, Solver


def tests_of(mistakes: Sequence[Mistake]) -> GroupTests:
    """Whether each estimate differs from nothing."""
    errors = np.nan_to_num([mistake.errors for mistake in mistakes]).reshape(-1, 3)
    covariance = np.nan_to_num([mistake.covariance for mistake in mistakes]).reshape(-1, 3, 3)
    # Angles and lengths stand side by side in a pointing, so each error is put in its own sigmas.
    sigma = np.sqrt(np.maximum(np.einsum("gii->gi", covariance), 1e-300))
    return GroupTests(errors / sigma, covariance / sigma[:, None] / sigma[:, :, None], np.full(len(errors), 1e-6))


def measured(solver: Solver, solution: Solution, original: Model, mistakes: Sequence[Mistake]) -> list[Mistake]:
    """The same mistakes with new estimates. An exact correction keeps its size."""
    equations = solver.equations
    survey = equations.model.survey
    count = 3 * len(mistakes)
    errors, own = np.full(count, np.nan), np.zeros((len(mistakes), 3, 3))
    functions = sparse.csr_array((count, equations.size))

    def place(slots: Integers, values: Floats, rows: Sparse) -> Sparse:
        errors[slots] = values
        return functions + sparse.eye_array(count, format="csc")[:, slots] @ rows

    pairs = [
        (3 * k + slot, row)
        for k, mistake in enumerate(mistakes)
        if mistake.remedy == "removed"
        for row, slot in zip(*mistake.measured(survey), strict=True)
    ]
    slots, rows = np.array(pairs, dtype=int).reshape(-1, 2).T
    known = _predictable(equations, rows)
    if known.any():
        slots = slots[known]
        values, design, covariance = _predictions(equations, solution.state, rows[known])
        functions = place(slots, values, design)
        entries = sparse.coo_array(covariance)
        first, second = slots[entries.row], slots[entries.col]
        inside = first // 3 == second // 3
        own.reshape(-1, 3)[first[inside], second[inside] % 3] = entries.data[inside]

    held = [
        (3 * k + axis, 3 * mistake.point + axis)
        for k, mistake in enumerate(mistakes)
        if mistake.remedy == "released"
        for axis in mistake.axes
    ]
    slots, components = np.array(held, dtype=int).reshape(-1, 2).T
    slots, components = (part[equations.free.ravel()[components]] for part in (slots, components))
    if len(slots):
        change, by_state = equations.held_at(solution.state, original)
        given = ((original.survey.points.given - equations.origin).ravel() + change)[components]
        adjusted = equations.coordinates(solution.state).ravel()[components]
        functions = place(slots, given - adjusted, equations.mapping[components] - by_state[components])

    columns = {parameter.name: equations.first_parameter + k for k, parameter in enumerate(equations.model.parameters)}
    for k, mistake in enumerate(mistakes):
        if mistake.directions is not None:
            slots = np.flatnonzero(mistake.directions.any(axis=1))
            weights = np.zeros((len(slots), equations.size))
            weights[:, [columns[parameter.name] for parameter in mistake.parameters]] = mistake.directions[slots]
            functions = place(3 * k + slots, weights @ solution.state, sparse.csr_array(weights))
    covariance = own + solved_blocks(solution.factor, sparse.csr_array(functions))
    return [
        mistake if mistake.correction else replace(mistake, errors=errors[3 * k : 3 * k + 3], covariance=covariance[k])
        for k, mistake in enumerate(mistakes)
    ]


def _predictable(equations: Equations, rows: Integers) -> Mask:
    """Readings that need no unknown beyond those of the network as it is."""
    survey = equations.model.survey
    unknown = np.vstack([~equations.free & ~survey.points.fixed, np.zeros(3, dtype=bool)])
    lacking = any_column(unknown[survey.ends[:, rows]].any(axis=0) & survey.kinds.uses_axis[survey.kind[rows]])
    sets = survey.orientation[rows]
    return np.asarray(~lacking & ((sets < 0) | np.isin(sets, survey.orientation[equations.set_rows])))


def _predictions(equations: Equations, state: Floats, rows: Integers) -> tuple[Floats, Sparse, Sparse]:
    """Residuals, design rows and own covariance of readings that are out, given the own errors of those that are in."""
    every = np.union1d(equations.rows, rows)
    found = Equations(equations.model, every, equations.start, equations.origin).linearise(state)
    system, places = found.system, every.searchsorted(rows)
    residuals = found.residuals - found.explained
    if system.whitening.root is None:
        return residuals[places], system.design[places], sparse.diags_array(system.whitening.sigma[places] ** 2)
    half = system.whitening.transposed[places]
    covariance = linalg.inv(sparse.csc_array(half @ half.T))
    gain = sparse.csr_array(covariance.reshape(len(rows), -1)) @ half
    return (
        gain @ system.whitening.vector(residuals),
        gain @ system.whitened[: len(every)],
        covariance.reshape(len(rows), -1),
    )
