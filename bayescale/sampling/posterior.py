"""Sample until the diagnostics pass, and say so when they do not."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.errors import fraction, whole
from bayescale.findings import Finding
from bayescale.runtime import progress
from bayescale.sampling.chains import Chains
from bayescale.sampling.diagnostics import GREATEST_PARETO_K, MOST_DIVERGENT, convergence_findings, summary_table
from bayescale.sampling.importance import Weighted
from bayescale.sampling.nuts import Draws, draws_without_steps, joined
from bayescale.sampling.target import Mode, Target
from bayescale.sampling.theta import Theta

#: From the parameters to the quantities that are reported.
Derive = Callable[[Theta], dict[str, np.ndarray]]

_FIRST_DRAWS = 1400  # over all chains; for most fits that gives an effective sample size of 400
_LEAST_FIRST_DRAWS = 250  # of each chain, for R-hat to settle
_EMULATOR_TRIES = 3  # each learns from the draws of the last; after that, the likelihood itself is the better way
_LEAST_ACCEPTED = 0.5  # an emulator that has more of a chain's moves refused is not worth its cost
_LEAST_ACCEPTED_IF_COSTLY = 0.15
_EXTENSIONS = 7  # each adds half, so the last run is up to 17 times the first
LEAST_WEIGHTED = 300  # effective points, below which the tail of their weights is not seen
_RETUNING_STEPS = 100  # only the step size is left to learn
_BRIEF_RETUNING = 30  # where the old step is nearly right
# Chains that still differ this much after two extensions are stuck, and length alone will not mend them.
_PATIENCE = 2
_STUCK_R_HAT = 1.03


class Trainer(Protocol):
    """Makes a cheap emulator of a costly likelihood."""

    def guide(self, chains: Chains, draws: Draws | None = None) -> bool:
        """Give the chains an emulator and tune them on it; say whether it is usable. `draws` are from a poor one."""

    def improve(self, chains: Chains, draws: Draws) -> None:
        """Teach the chains' emulator the places where these draws of theirs were held up."""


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

    def draws_each(self, usual_total: int) -> int:
        """For each chain: as many as were asked for, or else its share of this total."""
        return self.draws or max(usual_total // self.chains, _LEAST_FIRST_DRAWS)


def short_chains(draws: int) -> Sampling:
    """For work that samples many posteriors, none of which is quoted on its own."""
    return Sampling(draws, tune=120, chains=2)


@dataclass(frozen=True)
class Posterior:
    draws: Draws
    theta: Theta  #: each entry is shaped (chain, draw)
    dataset: xr.Dataset
    table: pd.DataFrame
    emulated: bool = False
    #: Where the draws were resampled: the weighted points, and the shape of their weights' tail.
    weighted: Weighted | None = None
    pareto_k: float | None = None

    @property
    def has_wild_weights(self) -> bool:
        if self.weighted is None or self.pareto_k is None:
            return False
        return self.pareto_k > GREATEST_PARETO_K or self.weighted.effective_size < LEAST_WEIGHTED

    def weights_failed(self, sampling: Sampling) -> bool:
        """Whether it was resampled, and falls short of what this `sampling` asks."""
        if self.weighted is None:
            return False
        return self.has_wild_weights if sampling.draws else bool(self.findings)

    @property
    def groups(self) -> dict[str, xr.Dataset]:
        """As ArviZ names them."""
        stats = {name: (("chain", "draw"), column) for name, column in self.draws._asdict().items() if name != "u"}
        attributes = {} if self.pareto_k is None else {"pareto_k": self.pareto_k}
        return {"posterior": self.dataset, "sample_stats": xr.Dataset(stats, self.dataset.coords, attributes)}

    @property
    def findings(self) -> list[Finding]:
        found = list(convergence_findings(self.table, self.draws.diverging))
        if self.has_wild_weights:
            text = (
                f"A few points have too much of the importance weight (Pareto k is {self.pareto_k:.2f}), so part of "
                "the posterior may be missed. Do not quote these intervals; fix a parameter that the data leave open."
            )
            found.append(Finding("unconverged", text))
        return found


def collected(target: Target, draws: Draws, derive: Derive, emulated: bool = False) -> Posterior:
    theta = target.space.theta(draws.u)
    chain_count, draw_count = draws.lp.shape
    variables = {name: (("chain", "draw"), values) for name, values in derive(theta).items()}
    dataset = xr.Dataset(variables, {"chain": np.arange(chain_count), "draw": np.arange(draw_count)})
    return Posterior(draws, theta, dataset, summary_table(dataset), emulated)


def shifted(posterior: Posterior, target: Target, derive: Derive, shifts: np.ndarray, seed: int) -> Posterior:
    """A mixture of copies of it, moved by a normal law with the mean and the covariance of the rows of `shifts`.

    Its `draws` and its diagnostics stay those of the chains, which the added scatter would flatter.
    """
    rng = np.random.default_rng([seed, 16])
    moves = rng.multivariate_normal(shifts.mean(0), np.cov(shifts.T), posterior.draws.lp.shape, method="eigh")
    moved = collected(target, posterior.draws._replace(u=posterior.draws.u + moves), derive)
    table = moved.table.assign(ess_bulk=posterior.table.ess_bulk, r_hat=posterior.table.r_hat)
    return replace(posterior, theta=moved.theta, dataset=moved.dataset, table=table)


def point_mass(target: Target, mode: Mode, derive: Derive, sampling: Sampling) -> Posterior:
    """The posterior of a model whose parameters are all fixed, shaped as any other."""
    shape = sampling.chains, sampling.draws or _LEAST_FIRST_DRAWS
    draws = draws_without_steps(np.tile(mode.u, (*shape, 1)), np.full(shape, -target.value(mode.u)))
    return collected(target, draws, derive)


def stricter(target_accept: float) -> float:
    """A third as many refusals."""
    return 1 - (1 - target_accept) / 3


def _first_run(chains: Chains, sampling: Sampling) -> Draws:
    count = sampling.draws_each(_FIRST_DRAWS)
    with progress("Sampling", sampling.chains * (sampling.tune + count)) as advance:
        tuning = chains.tune(sampling.tune, sampling.target_accept, advance, metric=not chains.emulated)
        chains.learn_jumps(tuning)
        return chains.run(count, advance)


def _extended(chains: Chains, draws: Draws) -> Draws:
    more = draws.lp.shape[1] // 2
    with progress("Sampling further", len(chains.rngs) * more) as advance:
        return joined([draws, chains.run(more, advance)], partial(np.concatenate, axis=1))


def _retune(chains: Chains, draws: Draws, target_accept: float) -> None:
    """The first run is ten times the tuning, so it gives a far better metric. Its draws stay valid."""
    with progress("Sampling further", len(chains.rngs) * _BRIEF_RETUNING) as advance:
        chains.learn_metric(draws)
        chains.tune(_BRIEF_RETUNING, target_accept, advance, metric=False)


def _restarted(chains: Chains, draws: Draws, target_accept: float) -> Draws:
    """As many new draws, with shorter steps and a metric learnt from the old ones."""
    count = draws.lp.shape[1]
    with progress("Sampling further", len(chains.rngs) * (count + _RETUNING_STEPS)) as advance:
        chains.learn_metric(draws)
        chains.step_size /= 2
        chains.tune(_RETUNING_STEPS, target_accept, advance, metric=False)
        return chains.run(count, advance)


def _finished(
    chains: Chains, draws: Draws, derive: Derive, sampling: Sampling, trainer: Trainer | None = None
) -> Posterior:
    """From the first run, which was tuned to the `target_accept` of this `sampling`."""
    target_accept = sampling.target_accept
    posterior = collected(chains.target, draws, derive, chains.emulated)
    for extension in range(_EXTENSIONS):
        if sampling.draws is not None or not posterior.findings:
            break
        if trainer is not None:
            trainer.improve(chains, draws)
            chains.learn_jumps(draws)
        stuck = extension == _PATIENCE and posterior.table.r_hat.max() > _STUCK_R_HAT
        if stuck or draws.diverging.mean() > MOST_DIVERGENT:
            target_accept = stricter(target_accept)
            draws = _restarted(chains, draws, target_accept)
        else:
            if extension == 0:
                _retune(chains, draws, target_accept)
            draws = _extended(chains, draws)
        posterior = collected(chains.target, draws, derive, chains.emulated)
    return posterior


def sample(target: Target, mode: Mode, derive: Derive, sampling: Sampling, seed: int) -> Posterior:
    """By NUTS."""
    chains = Chains(target, mode, sampling.chains, seed)
    return _finished(chains, _first_run(chains, sampling), derive, sampling)


def emulated_sample(
    target: Target, mode: Mode, derive: Derive, sampling: Sampling, seed: int, trainer: Trainer
) -> Posterior | None:
    """By moves on an emulator, which the target accepts or refuses. None if no emulator is good enough."""
    sampling = replace(sampling, target_accept=stricter(sampling.target_accept))  # an emulator's steps cost little
    least_accepted = _LEAST_ACCEPTED_IF_COSTLY if target.is_costly else _LEAST_ACCEPTED
    draws = None
    for _ in range(_EMULATOR_TRIES):
        chains = Chains(target, mode, sampling.chains, seed)
        if not trainer.guide(chains, draws):
            break
        draws = _first_run(chains, sampling)
        accepted = np.diff(draws.lp) != 0
        if accepted.mean(1).min() > least_accepted:
            return _finished(chains, draws, derive, sampling, trainer)
    return None
