"""The four-parameter stable law, fitted to the values themselves."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft, optimize, special
from scipy.interpolate import CubicSpline

from bayescale.analysis.increments import independent_fit
from bayescale.data.censoring import warn_of_limits
from bayescale.data.field import Field, varying_layout
from bayescale.scaling.dependence import design_effect

_SIZE = 2**15  # of the FFT; it resolves the sharp peak at α = 0.5
_PERIOD = 400.0  # in scale units; the tails that wrap round are taken off
_REACH = 80.0  # beyond it the density is its power-law tail
_BINS = (10, 40)  # the fewest and the most; between them, the square root of the count
_QUANTILES = 81  # of the Q-Q plot, evenly spaced in normal scores


def _tail_weights(alpha: float, beta: float) -> tuple[float, float]:
    weight = special.gamma(alpha + 1) * math.sin(math.pi * alpha / 2) / math.pi
    return weight * (1 - beta), weight * (1 + beta)


def standard_log_density(x: np.ndarray, alpha: float, beta: float) -> np.ndarray:
    """In Nolan's S0 form: by FFT of the characteristic function, and as a power law far out."""
    t = np.arange(1, _SIZE // 2 + 1) * 2 * math.pi / _PERIOD
    near_one = abs(alpha - 1) < 1e-7
    skew = 2 / math.pi * t * np.log(t) if near_one else math.tan(math.pi * alpha / 2) * (t - t**alpha)
    density = fft.fftshift(fft.irfft(np.r_[1, np.exp(-(t**alpha) + 1j * beta * skew)], _SIZE)) * _SIZE / _PERIOD
    grid = (np.arange(_SIZE) / _SIZE - 0.5) * _PERIOD
    kept = (np.abs(grid) <= _REACH) & ((np.abs(grid) < 4) | (np.arange(_SIZE) % 8 == 0))
    left, right = _tail_weights(alpha, beta)
    share = grid[kept] / _PERIOD
    wrapped = (left * special.zeta(alpha + 1, 1 - share) + right * special.zeta(alpha + 1, 1 + share)) / _PERIOD ** (
        alpha + 1
    )
    inner = CubicSpline(grid[kept], density[kept] - wrapped)(np.clip(x, -_REACH, _REACH))
    return np.asarray(np.log(np.maximum(inner, 1e-13)) - (alpha + 1) * np.log(np.maximum(np.abs(x) / _REACH, 1)))


def histogram(values: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """The centres of the bins, and the density in each. Bins hold whole steps of rounded values, to look even."""
    steps = np.diff(np.unique(values.round(12)))
    width = (high - low) / np.clip(np.sqrt(len(values)), *_BINS) or 1.0
    if len(steps) and 1e-6 * width < steps.min() < 4 * width:
        step = steps.min()
        width = step * max(round(width / step), 1)
        low = values.min() + step * (np.floor((low - values.min()) / step) - 0.5)
    edges = low + width * np.arange(np.ceil((high - low) / width) + 1)
    return edges[:-1] + width / 2, np.histogram(values, edges)[0] / len(values) / width


def _for_figures(data: Field, values: np.ndarray) -> dict[str, Any]:
    """The values' histogram and quantiles, and the Gaussian and NLN laws about their mean. All are plain types."""
    mean = float(values.mean())
    sd = float(values.std())
    nln = independent_fit("nln", values - mean)[0]
    centres, density = histogram(values, *np.quantile(values, [0.0005, 0.9995]))
    probabilities = special.ndtr(np.linspace(-1, 1, _QUANTILES) * special.ndtri(1 - 0.5 / len(values)))
    laws = {
        "gaussian": {"alpha": 2.0, "scale": sd, "nll": len(values) * (1 + math.log(2 * math.pi * sd**2))},
        "nln": {**nln.values, "nll": float(nln.nll)},
    }
    return {
        "of": data.name,
        "unit": data.unit,
        "laws": {name: law | {"location": mean} for name, law in laws.items()},
        "histogram": [centres.tolist(), density.tolist()],
        "quantiles": [probabilities.tolist(), np.quantile(values, probabilities, method="hazen").tolist()],
    }


def fit_stable(data: Field) -> pd.DataFrame:
    """α, β, scale and location of the values, by maximum likelihood, in Nolan's S0 parameterisation.

    The errors allow for dependence along the record. One is NaN for a parameter at its bound, and for β
    at α = 2, where it has no effect. The S1 location is location - β · scale · tan(πα/2).

    Parameters
    ----------
    data
        From `read`, `Field` or `simulate`.

    Returns
    -------
    pandas.DataFrame
        The `estimate` and the `se` of each parameter. Its `attrs` have the `nll`, and under `laws` the Gaussian and
        normal-lognormal fits; `plot` draws all three with the histogram.

    Examples
    --------
    >>> import numpy as np
    >>> import bayescale as bs
    >>> cauchy = bs.Field(np.random.default_rng(1).standard_cauchy(4000))
    >>> round(float(bs.fit_stable(cauchy).estimate["alpha"]), 1)
    1.0
    """
    warn_of_limits(varying_layout(data))
    return stable_table(data)


def stable_table(data: Field) -> pd.DataFrame:
    values = varying_layout(data).observed
    low, centre, high = np.quantile(values, [0.25, 0.5, 0.75])
    unit = (high - low) / 2 or values.std()
    z = (values - centre) / unit

    def log_density(p: np.ndarray) -> np.ndarray:
        return standard_log_density((z - p[3]) / np.exp(p[2]), p[0], p[1]) - p[2]

    bounds = np.array([(0.5, 2), (-1, 1), (-8, 8), (-50, 50)])
    p = optimize.minimize(lambda p: -log_density(p).mean(), [1.5, 0, 0, 0], method="L-BFGS-B", bounds=bounds).x
    free = (np.abs(p[:, None] - bounds) > 2e-3).all(1)
    free[1] &= p[0] < 1.998
    scores = np.array([log_density(p + step) - log_density(p - step) for step in 1e-4 * np.eye(4)[free]]) / 2e-4
    influence = np.linalg.pinv(scores @ scores.T) @ scores
    errors = np.full(4, np.nan)
    errors[free] = np.sqrt((influence**2).sum(1) * design_effect(influence))
    scale = unit * np.exp(p[2])
    columns = {"estimate": [p[0], p[1], scale, centre + unit * p[3]], "se": errors * [1, 1, scale, unit]}
    table = pd.DataFrame(columns, pd.Index(["alpha", "beta", "scale", "location"], name="parameter (S0)"))
    table.attrs["nll"] = float(-2 * (log_density(p) - np.log(unit)).sum())
    table.attrs |= _for_figures(data, values)
    return table
