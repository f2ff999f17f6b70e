"""ξ(q) by moments, by extended self-similarity (ESS) and by its generalisation (G-ESS).

`logs` is ln S^q, shaped (..., order, lag), so that simulations go through the same code as the data.
"""

import numpy as np

from bayescale.scaling.regression import slope


def ess_ratios(logs: np.ndarray) -> np.ndarray:
    """β between each order and the one before it, over all lags."""
    return slope(logs[..., :-1, :], logs[..., 1:, :])


def recursion(ratios: np.ndarray, reference: int, value: np.ndarray | float) -> np.ndarray:
    """The series with these successive ratios that has `value` at `reference`."""
    products = np.cumprod(np.concatenate([np.ones((*ratios.shape[:-1], 1)), ratios], -1), -1)
    return np.asarray(products / products[..., [reference]] * np.asarray(value)[..., None])


def reduced(logs: np.ndarray, orders: np.ndarray, base: int) -> np.ndarray:
    """ln G^(n,p) = ln S^p - (p/n) ln S^n, with n the order at `base`. It is flat in the lag where ξ is linear."""
    return np.asarray(logs - orders[:, None] / orders[base] * logs[..., [base], :])


def gess_exponents(logs: np.ndarray, orders: np.ndarray, moments: np.ndarray, base: int, reference: int) -> np.ndarray:
    """ξ(q) from the slopes of ln G^(n,p) on its neighbour in p, anchored by the moments at two orders."""
    linear = orders / orders[base] * moments[..., [base]]
    others = np.delete(np.arange(len(orders)), base)
    ratios = ess_ratios(reduced(logs, orders, base)[..., others, :])
    departure = recursion(ratios, others.tolist().index(reference), (moments - linear)[..., reference])
    linear[..., others] += departure
    return np.asarray(linear)


def slope_through_origin(orders: np.ndarray, xi: np.ndarray) -> np.ndarray:
    return np.asarray(xi @ orders / (orders @ orders))


def curvature(orders: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """c in the least-squares ξ(q) = a q - c q². A multifractal has c > 0."""
    return np.asarray(xi @ np.linalg.pinv(np.c_[orders, -(orders**2)])[1])
