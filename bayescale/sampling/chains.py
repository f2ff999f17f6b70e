"""Chains that start from the Laplace approximation, run in threads, and share what they learn in tuning."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bayescale.runtime import thread_map
from bayescale.sampling.nuts import CHUNK, Draws, Metric, StepSize, joined, transitions
from bayescale.sampling.shear import best_shear, no_shear
from bayescale.sampling.target import Mode, Target

Advance = Callable[[float], None]

_FIRST_STEP_SIZE = 0.5  # suits a standard normal, which the Laplace metric makes of a Gaussian posterior
_DEEPEST_START = 25.0  # nats below the mode; a Gaussian in ten dimensions all but never lies deeper
_START_HALVINGS = 12  # after so many, the start is as good as the mode itself
_OLD_COVARIANCE_WEIGHT = 40  # in draws, so that a short window cannot make the metric singular
_DIAGONAL_SHARE = 1e-4  # of the variances, which steadies a covariance that has no forerunner
_LEAST_VARIANCE = 1e-12  # for a coordinate that has not moved at all


class _Window(NamedTuple):
    share: float  #: of the tuning
    gain: float  #: of the step size's adaptation; it falls as the step settles
    learns_metric: bool


#: Each window gives the next a better metric. The last only fits the step to the final one.
_FULL_TUNING = (_Window(0.15, 0.6, True), _Window(0.25, 0.4, True), _Window(0.35, 0.3, True), _Window(0.25, 0.3, False))
_STEP_TUNING = (_Window(1.0, 0.5, False),)


def _starting_point(target: Target, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    """A draw from the Laplace approximation, drawn back toward the mode while that is far too improbable."""
    jump = np.linalg.cholesky(mode.covariance) @ rng.standard_normal(len(mode.u)) * target.space.free
    for halvings in range(_START_HALVINGS):
        u = mode.u + jump / 2**halvings
        if target(u)[0] < mode.value + _DEEPEST_START:
            return u
    return mode.u


class Chains:
    """Transitions follow `guide`. Where that is an emulator, a Metropolis step corrects each move after tuning.

    The transitions are reversible for the emulator, so the corrected chain has exactly the target as its law.
    """

    def __init__(self, target: Target, mode: Mode, chains: int, seed: int) -> None:
        self.target = target
        self.guide = target
        self.guided_moves = 2  #: transitions on an emulator for each evaluation of the real density
        self.rngs = [np.random.default_rng([seed, 2, chain]) for chain in range(chains)]
        self.start(mode)

    def start(self, mode: Mode) -> None:
        """From near the mode, with nothing learnt."""
        self.covariance = mode.covariance
        self.shear = no_shear(len(mode.u))
        self.step_size = _FIRST_STEP_SIZE
        self.positions = [_starting_point(self.target, mode, rng) for rng in self.rngs]

    @property
    def emulated(self) -> bool:
        return self.guide is not self.target

    @property
    def _metric(self) -> Metric:
        return Metric(self.shear, np.linalg.cholesky(self.covariance))

    def _plain_chain(self, count: int, step: StepSize, advance: Advance, chain: int) -> Draws:
        metric = self._metric
        chunks = []
        for done in range(0, count, CHUNK):
            size = min(CHUNK, count - done)
            draws = transitions(self.guide, self.positions[chain], metric, step, size, self.rngs[chain])
            chunks.append(draws)
            self.positions[chain] = draws.u[-1]
            step = step._replace(size=draws.step_size[-1])
            advance(size)
        return joined(chunks, np.concatenate)

    def _corrected_chain(self, count: int, advance: Advance, chain: int) -> Draws:
        metric = self._metric
        rng = self.rngs[chain]
        u = self.positions[chain]
        lp = -self.target.value(u)
        excess = lp + self.guide(u)[0]  # of the real log density over the emulator's
        kept = []
        for _ in range(count):
            moves = transitions(self.guide, u, metric, StepSize(self.step_size), self.guided_moves, rng)
            proposal = Draws(*(statistic[-1] for statistic in moves))
            proposed_lp = -self.target.value(proposal.u)
            proposed_excess = proposed_lp - proposal.lp
            if rng.standard_exponential() > excess - proposed_excess:
                u = proposal.u
                lp = proposed_lp
                excess = proposed_excess
            kinetic_energy = proposal.energy + proposal.lp
            totals = {"diverging": moves.diverging.any(), "n_steps": moves.n_steps.sum()}
            kept.append(proposal._replace(u=u, lp=lp, energy=kinetic_energy - lp, **totals))
            advance(1)
        self.positions[chain] = u
        return joined(kept, np.stack)

    def _each(self, run_chain: Callable[[int], Draws]) -> Draws:
        return joined(thread_map(run_chain, range(len(self.rngs))), np.stack)

    def explore(self, count: int, advance: Advance, gain: float = 0.0, target_accept: float = 0.0) -> Draws:
        """Transitions of the guide, uncorrected. With a `gain`, they adapt the step size as they go."""
        step = StepSize(self.step_size, gain, target_accept)
        return self._each(partial(self._plain_chain, count, step, advance))

    def run(self, count: int, advance: Advance) -> Draws:
        """Draws from the target."""
        if self.emulated:
            return self._each(partial(self._corrected_chain, count, advance))
        return self.explore(count, advance)

    def learn_metric(self, draws: Draws) -> None:
        """Move the coordinates toward those that suit these draws."""
        free = np.ix_(self.target.free, self.target.free)
        u = draws.u.reshape(-1, draws.u.shape[-1])
        was_sheared = self.shear.shifts.any()
        self.shear = best_shear(u, self.target.free)
        sample = np.atleast_2d(np.cov((u - self.shear.offset(u)).T))[free]
        old = self.covariance[free]
        if was_sheared or self.shear.shifts.any():  # a covariance from other coordinates is no guide
            old = _DIAGONAL_SHARE * np.diag(sample.diagonal() + _LEAST_VARIANCE)
        self.covariance[free] = (len(u) * sample + _OLD_COVARIANCE_WEIGHT * old) / (len(u) + _OLD_COVARIANCE_WEIGHT)

    def tune(self, count: int, target_accept: float, advance: Advance, metric: bool = True) -> None:
        """Adapt the step size over `count` transitions, and if `metric` the coordinates too."""
        for window in _FULL_TUNING if metric else _STEP_TUNING:
            length = max(round(window.share * count), 2)
            draws = self.explore(length, advance, window.gain, target_accept)
            settled = draws.step_size[:, length // 2 :]
            self.step_size = float(np.exp(np.log(settled).mean()))
            if window.learns_metric:
                self.learn_metric(draws)
