"""Metropolis jumps across a cheap density, to proposals that do not depend on where the chain is.

Such proposals are evaluated many at a time, so each costs a small part of one of NUTS's steps. And they cross in one
move between the arms of a posterior, where NUTS needs dozens of transitions.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayescale.sampling.mixture import Mixture, first_mixture
from bayescale.sampling.nuts import Draws, Metric
from bayescale.sampling.target import BATCH, Target

_FIRST_STEPS = 8  # of fitting the mixture to the chains' draws
# Those are few and correlated, so it is then fitted to its own, weighted (population Monte Carlo).
_ROUNDS = 5
_POINTS_A_ROUND = 2048
_STEPS_A_ROUND = 3
_USUAL_DEPENDENCE = 3  # transitions of NUTS that say as much as one independent draw
_TRIES = 12  # in a run of jumps: enough that most runs move, and still cheaper than one transition


class Place(NamedTuple):
    u: np.ndarray
    lp: float  #: of the cheap density
    log_weight: float  #: of that over the proposals' density; NaN where no jump may start or end


class _Coordinates(NamedTuple):
    """The free ones, sheared straight and whitened as the chains have them. Volumes change by a constant factor."""

    metric: Metric
    origin: np.ndarray  #: after the shear
    free: np.ndarray

    def of(self, u: np.ndarray) -> np.ndarray:
        sheared = u - self.metric.shear.offset(u) - self.origin
        return np.linalg.solve(self.metric.factor[np.ix_(self.free, self.free)], sheared[:, self.free].T).T

    def positions(self, whitened: np.ndarray) -> np.ndarray:
        sheared = self.origin + whitened @ self.metric.factor[:, self.free].T
        return np.asarray(sheared + self.metric.shear.offset(sheared))


class Jumps(NamedTuple):
    """They keep detailed balance for the density that they are given, whatever the mixture is."""

    mixture: Mixture
    coordinates: _Coordinates  #: of the mixture
    ceiling: float  #: of the log density. An emulator that rises above it does so in a false mode

    def _log_weights(self, whitened: np.ndarray, lp: np.ndarray) -> np.ndarray:
        return np.where(lp <= self.ceiling, lp - self.mixture.log_density(whitened), np.nan)

    def place(self, u: np.ndarray, lp: float) -> Place:
        (log_weight,) = self._log_weights(self.coordinates.of(u[None]), np.array([lp]))
        return Place(u, lp, log_weight)

    def proposals(self, density: Target, rng: np.random.Generator) -> Iterator[Place]:
        """Without end."""
        while True:
            whitened = self.mixture.draw(BATCH, rng)
            u = self.coordinates.positions(whitened)
            lp = -density.values(u)
            yield from map(Place, u, lp, self._log_weights(whitened, lp))

    def refined(self, density: Target, rng: np.random.Generator) -> "Jumps":
        """Fitted to a power of the density, which is wider: a chain is held up wherever the proposals fall short."""
        whitened = self.mixture.draw(_POINTS_A_ROUND, rng)
        lp = -density.values(self.coordinates.positions(whitened))
        log_weights = self._log_weights(whitened, lp)
        is_usable = np.isfinite(log_weights)
        if not is_usable.any():
            return self
        dim = whitened.shape[1]
        power = 1 / (1 + math.sqrt(2 / dim))  # its draws lie deeper, by one standard deviation of the usual depth
        log_weights = log_weights[is_usable] - (1 - power) * lp[is_usable]
        weights = np.exp(log_weights - log_weights.max())
        weights = np.minimum(weights, weights.mean() * math.sqrt(len(weights)))  # so that no few points rule the fit
        weights *= weights.sum() / (weights @ weights)
        return self._replace(mixture=self.mixture.improved(whitened[is_usable], weights, _STEPS_A_ROUND))


def jump(start: Place, proposals: Iterator[Place], rng: np.random.Generator) -> Place:
    """Where a run of jumps ends."""
    here = start
    for chance in rng.standard_exponential(_TRIES):
        proposal = next(proposals)
        if chance > here.log_weight - proposal.log_weight:
            here = proposal
    return here


def learn_jumps(density: Target, metric: Metric, draws: Draws, rng: np.random.Generator) -> Jumps:
    """From draws that have explored about this density."""
    u = draws.u.reshape(-1, draws.u.shape[-1])
    coordinates = _Coordinates(metric, (u - metric.shear.offset(u)).mean(0), density.free)
    # The mode lies above a usual draw by only half a nat for each dimension.
    ceiling = float(-density.values(rng.choice(u, BATCH)).min() + len(density.free))
    whitened = coordinates.of(u)
    mixture = first_mixture(whitened, rng).improved(whitened, np.full(len(u), 1 / _USUAL_DEPENDENCE), _FIRST_STEPS)
    jumps = Jumps(mixture, coordinates, ceiling)
    for _ in range(_ROUNDS):
        jumps = jumps.refined(density, rng)
    return jumps
