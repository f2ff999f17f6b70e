"""Sample until the diagnostics pass, and say so when they do not."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.errors import InputError, fraction, whole
from bayescale.runtime import progress
from bayescale.sampling.compat import ess_and_r_hat
from bayescale.sampling.nuts import Chains, Draws
from bayescale.sampling.target import Mode, Target

R_HAT, ESS, DIVERGENT = 1.01, 400, 0.005
#: From y, shaped (parameter, ...), to the quantities that are reported.
Derive = Callable[[np.ndarray], dict[str, np.ndarray]]


class Guide(Protocol):
    def guide(self, chains: Chains, draws: Draws | None = None) -> bool:
        """Give the chains an emulator and tune them on it; say whether it is usable. `draws` are from a poor one."""


@dataclass(frozen=True)
class Sampling:
    """With `draws` unset, chains are lengthened and steps shortened until the diagnostics pass."""

    draws: int | None = None
    tune: int = 150
    chains: int = 4
    target_accept: float = 0.85

    def __post_init__(self) -> None:
        if self.draws is not None:
            whole("draws", self.draws, 8)
        whole("tune", self.tune, 0)
        whole("chains", self.chains)
        fraction("target_accept", self.target_accept)


def summary_table(posterior: xr.Dataset) -> pd.DataFrame:
    rows = {}
    for name, draws in posterior.data_vars.items():
        if draws.dims == ("chain", "draw"):
            values = draws.to_numpy()
            diagnostics = ess_and_r_hat(values) if np.ptp(values) > 0 else (np.nan, np.nan)
            rows[name] = [*np.quantile(values, [0.5, 0.05, 0.95]), *diagnostics]
    table = pd.DataFrame.from_dict(rows, "index", columns=["median", "q05", "q95", "ess_bulk", "r_hat"])
    return table.rename_axis("parameter")


def convergence_warnings(table: pd.DataFrame, diverging: np.ndarray) -> list[str]:
    found = []
    if len(bad := table.r_hat[table.r_hat > R_HAT]):
        found.append(
            f"The chains have not converged (R-hat is {bad.max():.3f} for {bad.idxmax()}, and should be at most "
            f"{R_HAT}). Do not quote these intervals; raise --draws, or fix a parameter that the data leave open."
        )
    if len(bad := table.ess_bulk[table.ess_bulk < ESS]):
        found.append(
            f"The effective sample size is only {bad.min():.0f} for {bad.idxmin()}, where {ESS} is wanted, so the "
            "ends of the intervals are noisy; raise --draws."
        )
    if diverging.mean() > DIVERGENT:
        found.append(
            f"{diverging.sum()} of {diverging.size} draws diverged, so part of the posterior may be missed; "
            "raise --target-accept, or narrow the priors."
        )
    return found


@dataclass(frozen=True)
class Posterior:
    draws: Draws
    y: np.ndarray  #: (parameter, chain, draw)
    dataset: xr.Dataset
    table: pd.DataFrame
    emulated: bool

    @property
    def groups(self) -> dict[str, xr.Dataset]:
        stats: dict[str, Any] = {k: (("chain", "draw"), v) for k, v in self.draws._asdict().items() if k != "u"}
        return {"posterior": self.dataset, "sample_stats": xr.Dataset(stats, self.dataset.coords)}

    @property
    def warnings(self) -> list[str]:
        return convergence_warnings(self.table, self.draws.diverging)


def _collected(chains: Chains, draws: Draws, derive: Derive) -> Posterior:
    y = np.moveaxis(chains.target.space.values(draws.u)[0], -1, 0)
    coords = {"chain": np.arange(y.shape[1]), "draw": np.arange(y.shape[2])}
    dataset = xr.Dataset({name: (("chain", "draw"), v) for name, v in derive(y).items()}, coords)
    return Posterior(draws, y, dataset, summary_table(dataset), chains.guide is not chains.target)


def _stricter(acceptance: float) -> float:
    return 1 - (1 - acceptance) / 3


def _first_run(chains: Chains, sampling: Sampling, wanted: float) -> Draws:
    count = sampling.draws or max(1400 // sampling.chains, 250)
    with progress("Sampling", sampling.chains * (sampling.tune + count)) as advance:
        chains.tune(sampling.tune, wanted, advance, metric=chains.guide is chains.target)
        return chains.run(count, advance)


def _started(
    target: Target, mode: Mode, sampling: Sampling, seed: int, training: Guide | None
) -> tuple[Chains, Draws, float]:
    """The chains, their first draws and the acceptance they are tuned to. A poor emulator gets three tries."""
    draws, wanted = None, _stricter(sampling.target_accept)  # an emulator's steps cost little
    for _ in range(3):
        chains = Chains(target, mode, sampling.chains, seed)
        if not (training and training.guide(chains, draws)):
            break
        draws = _first_run(chains, sampling, wanted)
        if np.diff(draws.lp).astype(bool).mean(1).min() > 0.5:  # every chain accepts most proposals
            return chains, draws, wanted
    chains = Chains(target, mode, sampling.chains, seed) if training else chains
    return chains, _first_run(chains, sampling, sampling.target_accept), sampling.target_accept


def sample(
    target: Target, mode: Mode, derive: Derive, sampling: Sampling, seed: int, training: Guide | None = None
) -> Posterior:
    if not len(target.free):
        raise InputError("Every parameter is fixed, so there is nothing to sample; free one in the priors.")
    chains, draws, wanted = _started(target, mode, sampling, seed, training)
    result = _collected(chains, draws, derive)
    for attempt in range(0 if sampling.draws else 7):
        if not result.warnings:
            break
        before = result.draws
        restart = before.diverging.mean() > DIVERGENT or (attempt == 2 and result.table.r_hat.max() > 1.03)
        more = before.u.shape[1] // (1 if restart else 2)
        with progress("Sampling further", sampling.chains * (more + 100 * restart)) as advance:
            if restart:
                wanted = _stricter(wanted)
                chains.learn(before)
                chains.step /= 2
                chains.tune(100, wanted, advance, metric=False)
            draws = chains.run(more, advance)
        if not restart:
            draws = Draws(*(np.concatenate(pair, 1) for pair in zip(before, draws, strict=True)))
        result = _collected(chains, draws, derive)
    return result
