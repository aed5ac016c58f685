"""Policy evaluation: the semidefinite programme that fits Q to a batch of temporal differences."""

import warnings

import numpy as np

from dcep_control.learning.lspi.quadratic import Quadratic


def evaluate(
    basis: Quadratic, differences: np.ndarray, costs: np.ndarray, last: np.ndarray, gain: float
) -> np.ndarray | None:
    """The theta that minimises |costs - differences theta| + gain |theta - last| with P semidefinite.

    None if the solver does not reach the optimum.
    """
    import cvxpy as cp

    # The triangular factor has the same residual norm as the samples, in as many rows as there are terms.
    factor = np.asarray(np.linalg.qr(np.column_stack([differences, costs]), mode="r"))
    unit = float(np.linalg.norm(costs) / np.sqrt(len(costs))) or 1.0  # both norms scale alike, so the optimum does too
    theta = cp.Variable(len(last))
    placing = basis.curvature(np.eye(len(last))).reshape(len(last), -1).T
    matrix = cp.reshape(placing @ theta, (len(basis.convex),) * 2, order="C")
    residual = cp.norm(factor[:, :-1] @ theta - factor[:, -1] / unit)
    problem = cp.Problem(cp.Minimize(residual + gain * cp.norm(theta - last / unit)), [matrix >> 0])
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so too
            problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-6, tol_gap_rel=1e-6, tol_feas=1e-7, max_threads=1)
    except cp.SolverError:
        return None
    return _semidefinite(basis, theta.value * unit) if problem.status == cp.OPTIMAL else None


def _semidefinite(basis: Quadratic, theta: np.ndarray) -> np.ndarray:
    """Raises the squares by what the solver's tolerance left P short of semidefinite."""
    rows, columns = basis.pairs
    return theta + (rows == columns) * max(-np.linalg.eigvalsh(basis.curvature(theta))[0], 0)
