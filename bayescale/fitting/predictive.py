"""Posterior predictive checks: do fields drawn from the posterior look like the data?"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayescale.fitting.candidates import Study
from bayescale.generate.sampler import FieldSampler, simulated
from bayescale.runtime import progress, thread_map
from bayescale.scaling.design import Design

ORDERS = (0.5, 1.0, 2.0)
_PROBABILITIES = (0.25, 0.5, 0.75, 0.9, 0.99)
_LEVEL = 0.01


def upper_p_value(statistics: np.ndarray) -> np.ndarray:
    """The share of rows, the first being the data's, that are at least as great as the first."""
    return np.asarray((statistics >= statistics[0]).mean(0))


def envelope_p_value(observed: np.ndarray, simulations: np.ndarray) -> float:
    """How often a simulation strays as far as the data do, each at its own worst point."""
    curves = np.vstack([observed, simulations])
    low, middle, high = np.quantile(curves, [0.05, 0.5, 0.95], axis=0, method="nearest")
    with np.errstate(all="ignore"):
        distance = np.nan_to_num((curves - middle) / np.where(curves > middle, high - middle, low - middle))
    return float(upper_p_value(distance.max(1)))


def _statistics(design: Design, batch: Sequence[np.ndarray]) -> np.ndarray:
    moments = np.maximum(design.moments(batch, ORDERS), 1e-300)
    sizes = np.abs(design.increments(batch, 0))
    quantiles = np.quantile(sizes[:, :: sizes.shape[1] // 20_000 + 1], _PROBABILITIES, axis=1).T
    return np.hstack([np.log(moments).reshape(len(moments), -1), quantiles / moments[:, 0, :1] ** 2])


def _views(statistics: np.ndarray, lags: int) -> dict[str, np.ndarray]:
    moments = statistics[:, : 3 * lags].reshape(-1, 3, lags)
    # The level of a heavy-tailed field varies so much that it would hide a wrong shape.
    shapes = np.concatenate([moments, moments - moments.mean(-1, keepdims=True)], -1)
    views = {f"structure function of order {q:g}": shapes[:, k] for k, q in enumerate(ORDERS)}
    views["tail weight against lag"] = moments[:, 1] - 2 * moments[:, 0]
    views["distribution of increments"] = statistics[:, 3 * lags :]
    return views


def predictive_checks(study: Study, y: np.ndarray, seed: int) -> tuple[dict[str, float], xr.Dataset]:
    """p-values, and the structure functions with their 90% predictive bands. y is (parameter, draws)."""
    design, parameters = study.design, study.best.parameters
    assert design is not None
    size = len(study.layout.observed)
    curves, each = (10, 20) if study.layout.is_points else (25, 8) if size < 100_000 else (10, 10)
    chosen = np.random.default_rng([seed, 3]).integers(y.shape[1], size=curves)
    with progress("Checking the fit", curves) as advance:

        def replicate(k: int) -> np.ndarray:
            draw = y[:, chosen[k]]
            sampler = FieldSampler(parameters.form.curve(draw), study.layout, study.segment)
            alpha = min(float(np.exp(draw[5])), 2.0)
            result = simulated(
                lambda count, rng: sampler.draw(count, rng, parameters.family, alpha),
                lambda batch: _statistics(design, batch),
                study.layout,
                each,
                [seed, 4, k],
            )
            advance(1)
            return result

        simulations = np.concatenate(thread_map(replicate, range(curves)))
    observed, lags = _statistics(design, design.data), len(design.lags)
    pairs = zip(_views(observed, lags).items(), _views(simulations, lags).values(), strict=True)
    p_values = {name: envelope_p_value(data, sims) for (name, data), sims in pairs}
    bands = np.exp(np.quantile(simulations[:, : 3 * lags], [0.05, 0.5, 0.95], axis=0)).reshape(3, 3, lags)
    variables = {
        "observed": (("order", "lag"), np.exp(observed[0, : 3 * lags]).reshape(3, lags)),
        "predicted": (("quantile", "order", "lag"), bands),
    }
    coords = {
        "order": list(ORDERS),
        "lag": design.lags,
        "direction": ("lag", design.axis),
        "quantile": [0.05, 0.5, 0.95],
    }
    return p_values, xr.Dataset(variables, coords)


def predictive_warnings(p_values: dict[str, float]) -> list[str]:
    failed = [name for name, p in p_values.items() if p < _LEVEL]
    if not failed:
        return []
    return [
        f"Fields drawn from the posterior do not look like the data in: {'; '.join(failed)} (predictive check, "
        f"p < {_LEVEL}). The model does not fit in these respects, so read its intervals as approximate."
    ]
