"""Chains that start from the Laplace approximation, run in threads, and share what they learn in tuning."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bayescale.runtime import thread_map
from bayescale.sampling.jumps import Jumps, jump, learn_jumps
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

    A move is one transition between two runs of jumps. That is reversible for the emulator, so the corrected chain
    has exactly the target as its law.
    """

    def __init__(self, target: Target, mode: Mode, chains: int, seed: int) -> None:
        self.target = target
        self.guide = target
        self.rngs = [np.random.default_rng([seed, 2, chain]) for chain in range(chains)]
        self.start(mode)

    def start(self, mode: Mode) -> None:
        """From near the mode, with nothing learnt."""
        self.covariance = mode.covariance
        self.shear = no_shear(len(mode.u))
        self.step_size = _FIRST_STEP_SIZE
        self.jumps: Jumps | None = None
        self.positions = [_starting_point(self.target, mode, rng) for rng in self.rngs]

    @property
    def emulated(self) -> bool:
        return self.guide is not self.target

    @property
    def _metric(self) -> Metric:
        return Metric(self.shear, np.linalg.cholesky(self.covariance))

    def compile_transitions(self, guide: Target) -> None:
        """For guides like this one. The chains do not move."""
        transitions(guide, self.positions[0], self._metric, StepSize(self.step_size), 0, np.random.default_rng(0))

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
        jumps = self.jumps
        assert jumps is not None
        metric = self._metric
        rng = self.rngs[chain]
        proposals = jumps.proposals(self.guide, rng)
        u = self.positions[chain]
        here = jumps.place(u, -self.guide.values(u[None])[0])
        lp = -self.target.value(u)
        kept = []
        for _ in range(count):
            start = jump(here, proposals, rng)
            moved = transitions(self.guide, start.u, metric, StepSize(self.step_size), 1, rng)
            transition = Draws(*(statistic[0] for statistic in moved))
            end = jump(jumps.place(transition.u, transition.lp), proposals, rng)
            proposed_lp = -self.target.value(end.u)
            if rng.standard_exponential() > (lp - here.lp) - (proposed_lp - end.lp):
                here = end
                lp = proposed_lp
            kinetic_energy = transition.energy + transition.lp
            kept.append(transition._replace(u=here.u, lp=lp, energy=kinetic_energy - lp))
            advance(1)
        self.positions[chain] = here.u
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

    def learn_jumps(self, draws: Draws) -> None:
        """Across the emulator, if there is one. These draws show where to begin."""
        if self.emulated:
            self.jumps = learn_jumps(self.guide, self._metric, draws, self.rngs[0])

    def tune(self, count: int, target_accept: float, advance: Advance, metric: bool = True) -> Draws:
        """Adapt the step size over `count` transitions, and if `metric` the coordinates too. Return the last draws."""
        for window in _FULL_TUNING if metric else _STEP_TUNING:
            length = max(round(window.share * count), 2)
            draws = self.explore(length, advance, window.gain, target_accept)
            settled = draws.step_size[:, length // 2 :]
            self.step_size = float(np.exp(np.log(settled).mean()))
            if window.learns_metric:
                self.learn_metric(draws)
        return draws
