"""Summaries of draws, and whether the chains can be trusted."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats  # ArviZ's own numerics, without the seconds that its plots take to import

from bayescale.findings import Finding

# The limits of Vehtari and others (2021) for R-hat and the effective sample size.
GREATEST_R_HAT = 1.01
LEAST_ESS = 400
#: The share of draws that may diverge. So few cannot move the ends of a 90% interval much.
MOST_DIVERGENT = 0.005
#: The older, looser limit, for chains that are kept short on purpose.
ROUGH_R_HAT = 1.05
#: Of the tail of importance weights. Beyond it, no practical number of draws is enough (Vehtari and others, 2024).
GREATEST_PARETO_K = 0.7


def ess_and_r_hat(draws: np.ndarray) -> tuple[float, float]:
    """Bulk ESS and rank R-hat of draws shaped (chain, draw)."""
    if len(draws) == 1:  # R-hat needs two chains, so one is judged by its halves
        draws = draws[:, : draws.shape[1] // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        return float(array_stats.ess(draws)), float(array_stats.rhat(draws))


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of a generalized Pareto law that is fitted to the greatest weights."""
    weights = np.exp(log_weights - log_weights.max())
    with np.errstate(all="ignore"):  # where too few have any weight, there is no tail to fit
        found = float(array_stats.pareto_khat(weights[None], r_eff=1.0, tail="right"))
    return math.inf if math.isnan(found) else found


def summary_table(posterior: xr.Dataset) -> pd.DataFrame:
    rows = {}
    for name, draws in posterior.data_vars.items():
        if draws.dims == ("chain", "draw"):
            values = draws.to_numpy()
            diagnostics = ess_and_r_hat(values) if np.ptp(values) > 0 else (np.nan, np.nan)
            rows[name] = [*np.quantile(values, [0.5, 0.05, 0.95]), *diagnostics]
    table = pd.DataFrame.from_dict(rows, "index", columns=["median", "q05", "q95", "ess_bulk", "r_hat"])
    return table.rename_axis("parameter")


def convergence_findings(table: pd.DataFrame, diverging: np.ndarray) -> Iterator[Finding]:
    if len(bad := table.r_hat[table.r_hat > GREATEST_R_HAT]):
        yield Finding(
            "unconverged",
            f"The chains have not converged (R-hat is {bad.max():.3f} for {bad.idxmax()}, and should be at most "
            f"{GREATEST_R_HAT}). Do not quote these intervals; raise --draws, or fix a parameter that the data "
            "leave open.",
        )
    if len(bad := table.ess_bulk[table.ess_bulk < LEAST_ESS]):
        yield Finding(
            "few_draws",
            f"The effective sample size is only {bad.min():.0f} for {bad.idxmin()}, where {LEAST_ESS} is wanted, "
            "so the ends of the intervals are noisy; raise --draws.",
        )
    if diverging.mean() > MOST_DIVERGENT:
        yield Finding(
            "divergent",
            f"{diverging.sum()} of {diverging.size} draws diverged, so part of the posterior may be missed; "
            "narrow the priors, or raise --target-accept in `bayescale fit`.",
        )
