"""Published test problems: Zhang and Zhang's examples, Maros-Meszaros and the OR-Library."""

import numpy as np
import pandas as pd
from scipy import io, sparse

# The covariance and the means of Zhang and Zhang's Examples 1 and 2.
H = np.array([[0.54, 0.11, 0.09], [0.11, 0.32, 0.02], [0.09, 0.02, 0.21]])
MEAN = np.array([0.05, 0.11, 0.08])


def maros_meszaros_optima(folder):
    return pd.read_csv(folder / "maros_meszaros" / "optima.csv", index_col="name")


def maros_meszaros(folder, name):
    """The arguments of solve_qp, and the constant of the objective."""
    data = io.loadmat(folder / "maros_meszaros" / f"{name}.mat")
    q, lower, upper = (data[key].astype(float).ravel() for key in "qlu")
    m = len(lower) - len(q)
    rows = sparse.csr_array(data["A"], dtype=float)[:m]
    equal = lower[:m] == upper[:m]
    above, below = ~equal & (upper[:m] < 1e19), ~equal & (lower[:m] > -1e19)
    problem = {
        "P": data["P"].astype(float),
        "q": q,
        "G": sparse.vstack([rows[above], -rows[below]]),
        "h": np.r_[upper[:m][above], -lower[:m][below]],
        "A": rows[equal],
        "b": upper[:m][equal],
        "lb": lower[m:],
        "ub": upper[m:],
    }
    return problem, float(data["r"].item())


def orlib_portfolio(folder, number):
    """The covariance and the means."""
    values = np.array((folder / "orlib" / f"port{number}.txt").read_text().split(), dtype=float)
    n = int(values[0])
    mean, deviation = values[1 : 1 + 2 * n].reshape(n, 2).T
    i, j, correlation = values[1 + 2 * n :].reshape(-1, 3).T
    matrix = np.zeros((n, n))
    i, j = i.astype(int) - 1, j.astype(int) - 1
    matrix[i, j] = matrix[j, i] = correlation
    return matrix * np.outer(deviation, deviation), mean.copy()


def indtrack_returns(folder):
    """The size of the paper's experiment: 69 weekly returns of the first 1,072 stocks."""
    values = np.array((folder / "orlib" / "indtrack7.txt").read_text().split()[2:], dtype=float)
    prices = values.reshape(-1, 291)[1:1073, :70].T
    return prices[1:] / prices[:-1] - 1
