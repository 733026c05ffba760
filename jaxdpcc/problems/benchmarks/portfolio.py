"""Markowitz's portfolio: the variance and the negated return of weights that sum to 1."""

import numpy as np
from jax import Array

from jaxdpcc.problems.problem import Problem


def market(assets: int) -> tuple[np.ndarray, np.ndarray]:
    """Made-up mean returns and covariances, from three common factors."""
    random = np.random.RandomState(assets)  # whose numbers NumPy promises never to change
    loadings = random.normal([0.02, 0, 0], 0.01, (assets, 3))
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.015, 0.05, assets) ** 2)
    return 0.08 * loadings[:, 0] + random.normal(0, 0.002, assets), covariance


def problem(mean: np.ndarray, covariance: np.ndarray) -> Problem:
    def objectives(w: Array) -> list[Array]:
        return [w @ covariance.astype(w.dtype) @ w, -w @ mean.astype(w.dtype)]

    return Problem(objectives, np.zeros(len(mean)), 1.0, repair=_normalised)


def _normalised(x: Array) -> Array:
    """Holding nothing would beat the frontier, so it stands for equal weights."""
    return (x + 1e-12) / (x + 1e-12).sum()


def frontier(mean: np.ndarray, covariance: np.ndarray, points: int = 400) -> np.ndarray:
    """The least variance at evenly spaced returns, by non-negative least squares in which the two
    equalities are heavy rows."""
    from scipy.optimize import nnls

    root, scale = np.linalg.cholesky(covariance).T, 1e5 * np.sqrt(covariance.max())
    rows = np.vstack([root, scale * np.ones(len(mean)), scale * mean / np.abs(mean).max()])
    wanted = np.append(np.zeros(len(mean)), scale)
    safest = nnls(rows[:-1], wanted)[0]
    returns = np.linspace(safest @ mean, mean.max(), points) * scale / np.abs(mean).max()
    weights = np.array([nnls(rows, np.append(wanted, value))[0] for value in returns])
    return np.column_stack([((weights @ root.T) ** 2).sum(axis=1), -weights @ mean])
