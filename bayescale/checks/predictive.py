"""Posterior predictive checks: do fields drawn from the posterior look like the data?"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescale.checks.noise_law import noise_law
from bayescale.checks.rotation import CHECK, Asymmetry, Diagonals
from bayescale.data.layout import Layout
from bayescale.findings import Finding
from bayescale.generate.noise import NoiseLaw
from bayescale.generate.sampler import Batch, simulated
from bayescale.runtime import progress, thread_map
from bayescale.sampling.theta import Theta
from bayescale.scaling.design import Design
from bayescale.scaling.long_logs import USUAL_ORDERS as ORDERS
from bayescale.selection.selection import Selection

_PROBABILITIES = (0.25, 0.5, 0.75, 0.9, 0.99)
_LEVEL = 0.01  # with five checks, about one sound fit in twenty is warned of
_QUANTILE_SAMPLE = 20_000  # increments; more would only slow the sort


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
    quantiles = np.quantile(sizes[:, :: sizes.shape[1] // _QUANTILE_SAMPLE + 1], _PROBABILITIES, axis=1).T
    return np.hstack([np.log(moments).reshape(len(moments), -1), quantiles / moments[:, 0, :1] ** 2])


def _log_moments(statistics: np.ndarray, lags: int) -> np.ndarray:
    """Shaped (simulations, orders, lags)."""
    return statistics[:, : len(ORDERS) * lags].reshape(-1, len(ORDERS), lags)


def _views(statistics: np.ndarray, lags: int) -> dict[str, np.ndarray]:
    moments = _log_moments(statistics, lags)
    # The level of a heavy-tailed field varies so much that it would hide a wrong shape.
    shapes = np.concatenate([moments, moments - moments.mean(-1, keepdims=True)], -1)
    views = {f"structure function of order {q:g}": shapes[:, k] for k, q in enumerate(ORDERS)}
    views["tail weight against lag"] = moments[:, 1] - 2 * moments[:, 0]
    views["distribution of increments"] = statistics[:, len(ORDERS) * lags :]
    return views


def _simulation_plan(layout: Layout) -> tuple[int, int]:
    """How many draws to simulate from, and how many fields from each. A generator for points is slow to build."""
    if layout.is_points:
        return (10, 20) if len(layout.observed) < 10_000 else (4, 40)  # many points leave the draws much alike
    if layout.is_log and len(layout.observed) < 30_000:  # α and λw vary much from draw to draw, and logs are cheap
        return 50, 8
    if len(layout.observed) < 100_000:
        return 25, 8
    return (10, 10) if len(layout.observed) < 500_000 else (4, 25)


def _replicated(
    selection: Selection, statistics: Callable[[Batch], np.ndarray], draws: Theta, noise: NoiseLaw | None
) -> np.ndarray:
    """The statistics of fields from the posterior, one to a row."""
    layout = selection.context.layout
    count, fields_each = _simulation_plan(layout)
    chosen = np.random.default_rng([selection.seed, 3]).integers(draws.size, size=count)
    with progress("Checking the fit", count) as advance:

        def replicate(index: int) -> np.ndarray:
            sampler = selection.best.model.sampler(draws.draw(chosen[index]), layout, noise=noise)
            rows = simulated(sampler.draw, statistics, layout, fields_each, [selection.seed, 4, index])
            advance(1)
            return rows

        return np.concatenate(thread_map(replicate, range(count)))


class Checks(NamedTuple):
    p_values: dict[str, float]
    structure_functions: xr.Dataset  #: with their 90% predictive bands
    noise: NoiseLaw | None
    asymmetry: Asymmetry | None  #: off a line


def predictive_checks(selection: Selection, draws: Theta) -> Checks:
    design = selection.design
    assert design is not None
    lags = len(design.lags)
    observed = _statistics(design, design.data)
    medians = draws.median()
    rock = selection.best.model.rock(medians)
    noise = noise_law(selection, medians)
    diagonals = Diagonals(design.layout, rock) if design.layout.dim > 1 else None

    def statistics(batch: Batch) -> np.ndarray:
        usual = _statistics(design, batch)
        return usual if diagonals is None else np.hstack([usual, diagonals(batch)])

    simulations, of_diagonals = np.hsplit(_replicated(selection, statistics, draws, noise), [observed.shape[1]])
    simulated_views = _views(simulations, lags)
    p_values = {name: envelope_p_value(view, simulated_views[name]) for name, view in _views(observed, lags).items()}
    asymmetry = None
    if diagonals is not None and diagonals.size:
        asymmetry = diagonals.asymmetry(diagonals(design.data), of_diagonals)
        p_values[CHECK] = asymmetry.p_value

    quantiles = [0.05, 0.5, 0.95]
    variables = {
        "observed": (("order", "lag"), np.exp(_log_moments(observed, lags)[0])),
        "predicted": (("quantile", "order", "lag"), np.exp(np.quantile(_log_moments(simulations, lags), quantiles, 0))),
    }
    coords = {"order": list(ORDERS), "lag": design.lags, "direction": ("lag", design.axis), "quantile": quantiles}
    if selection.best.model.variogram.angles:
        lengths = np.linalg.norm(rock.frame.isotropic(design.nodes), axis=1)
        coords["equivalent_lag"] = "lag", design.weights @ lengths
    return Checks(p_values, xr.Dataset(variables, coords), noise, asymmetry)


def predictive_findings(p_values: dict[str, float]) -> Iterator[Finding]:
    if failed := [name for name, p in p_values.items() if p < _LEVEL and name != CHECK]:
        yield Finding(
            "failed_check",
            f"Fields drawn from the posterior do not look like the data in: {'; '.join(failed)} (predictive check, "
            f"p < {_LEVEL}). The model does not fit in these respects, so read its intervals as approximate.",
        )
