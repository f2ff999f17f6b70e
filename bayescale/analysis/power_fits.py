"""The borehole paper's power variograms, B s^2H, fitted to the squared stable scale and to half of S²."""

from typing import Any

import numpy as np
import pandas as pd

from bayescale.scaling.direction import Z90, Direction
from bayescale.scaling.regression import slope


def _columns(name: str, found: np.ndarray, back: Any = float) -> dict[str, float]:
    """From the data's estimate, followed by the simulations'."""
    margin = Z90 * found[1:].std()
    return {name: back(found[0]), f"{name}_q05": back(found[0] - margin), f"{name}_q95": back(found[0] + margin)}


def _like_scales(span: Direction, used: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Stand-ins for ln σ² of each simulation, since fitting σ to them all would take minutes.

    It varies as the moment of order 1/2 does, and also with the tail index that is fitted beside it. The data's own
    scatter about their line stands for that part.
    """
    simulated = 4 * span.logs[0.5][1:, used]
    if len(observed) < 3:
        return simulated
    x = np.log(span.lags[used])
    scatter = np.sqrt((observed - slope(x, observed) * x).var() * len(x) / (len(x) - 2))
    return simulated + scatter * np.random.default_rng(0).standard_normal(simulated.shape)


def _statistics(span: Direction, stable: pd.DataFrame) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Which lags each has, and its logarithm for the data and then for each simulation."""
    inside = np.isin(span.lags, span.fitted)
    has_scale = inside & np.isin(span.lags, stable.lag)
    observed = 2 * np.log(stable.set_index("lag").scale[span.lags[has_scale]].to_numpy())
    of_scale = np.vstack([observed, _like_scales(span, has_scale, observed)])
    return {"σ(s)²": (has_scale, of_scale), "S²/2": (inside, span.logs[2.0][:, inside] - np.log(2))}


def power_fits(spans: dict[str, Direction], increments: pd.DataFrame) -> pd.DataFrame:
    """By least squares on the logarithms, with H held at ξ(1) and with H free. The limits are from simulations."""
    rows = []
    for name, span in spans.items():
        by_moments = slope(np.log(span.fitted), span.logs[1.0][:, np.isin(span.lags, span.fitted)])
        for statistic, (used, logs) in _statistics(span, increments[increments.family == "stable"]).items():
            x = np.log(span.lags[used])
            for source, H in {"ξ(1)": by_moments, "this fit": slope(x, logs) / 2}.items() if len(x) > 1 else ():
                log_b = logs.mean(1) - 2 * H * x.mean()
                row = {"lags": name, "first_lag": span.fitted[0], "last_lag": span.fitted[-1], "statistic": statistic}
                rows.append(row | {"H_from": source} | _columns("H", H) | _columns("B", log_b, np.exp))
    return pd.DataFrame(rows)
