"""The whole of a `Program` by HiGHS, for when our own simplex stalls or its answer fails."""

import numpy as np

from ..._linalg.arrays import Array
from .program import INFEASIBLE, OPTIMAL, UNBOUNDED, UNFINISHED, Program, Vertex

_TOLERANCE = 1e-10  # the least that HiGHS takes
_STATUS = {0: OPTIMAL, 2: INFEASIBLE, 3: UNBOUNDED}


def solve_by_highs(program: Program, start: Array) -> Vertex:
    """Each loss gets a variable for its positive part. SciPy's HiGHS takes no start."""
    from scipy import sparse
    from scipy.optimize import linprog

    count, size = len(program.returns), len(start)
    losses = np.hstack([-program.scale * program.returns[:, program.asset], program.levels.T])
    capped, floored = np.isfinite(program.ceiling), np.isfinite(program.floor)
    matrix = np.vstack([losses, program.rows[capped], -program.rows[floored]])
    result = linprog(
        np.append(program.cost, np.full(count, program.penalty)),
        A_ub=sparse.hstack([sparse.csc_array(matrix), -sparse.eye_array(len(matrix), count)]),
        b_ub=np.concatenate([np.zeros(count), program.ceiling[capped], -program.floor[floored]]),
        bounds=[*zip(program.lower, program.upper, strict=True), *[(0, None)] * count],
        method="highs-ds",
        options={
            "presolve": False,
            "primal_feasibility_tolerance": _TOLERANCE,
            "dual_feasibility_tolerance": _TOLERANCE,
        },
    )
    status, prices = _STATUS.get(result.status, UNFINISHED), np.zeros(count + len(capped))
    if status != OPTIMAL:
        return Vertex(status, start, prices, result.nit, tied=False)
    prices[:count], above, below = np.split(
        -result.ineqlin.marginals, [count, count + capped.sum()]
    )
    prices[count:][capped] += above
    prices[count:][floored] -= below
    return Vertex(status, result.x[:size], prices, result.nit, tied=True)
