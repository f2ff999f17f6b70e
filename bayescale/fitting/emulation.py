"""Train an emulator of a costly likelihood on draws from the emulator's own posterior."""

import numpy as np

from bayescale.fitting.parameters import VariogramModel
from bayescale.likelihood.emulator import Emulator
from bayescale.runtime import progress, thread_map
from bayescale.sampling.nuts import Chains, Draws
from bayescale.sampling.target import Mode, Target

_POINTS, _ROUNDS, _EXPLORED = 48, 10, 400
#: Standard deviations of the emulator's error, in nats, over its posterior: good enough to stop, and to use.
_GOOD, _USABLE = 0.35, 0.8


class Training:
    """The exact evaluations so far, which every later emulator learns from too."""

    def __init__(self, exact: Target, mode: Mode, blank: Emulator, seed: int) -> None:
        self._exact, self._mode, self._blank = exact, mode, blank
        self._rng, self._factor = np.random.default_rng([seed, 12]), np.linalg.cholesky(mode.covariance)
        self._rows: list[np.ndarray] = []
        self._potentials: list[float] = []

    def _parts(self, u: np.ndarray) -> np.ndarray:
        """The features, and the part of the potential that needs no emulating."""
        y, log_prior = self._exact.space(u)
        features = self._blank.features(self._exact.likelihood.form.curve(y), np.exp(y[5]))
        return np.r_[features, -log_prior - self._blank.of_segments(features)]

    def _learn(self, points: np.ndarray) -> np.ndarray:
        """Keep each point's features and excess, with their derivatives. Return the potentials."""
        steps, found = self._factor.T[self._exact.free], thread_map(self._exact, points)
        for u, (value, gradient) in zip(points, found, strict=True):
            with np.errstate(all="ignore"):
                here = self._parts(u)
                row = np.vstack([here, [(self._parts(u + 1e-5 * step) - here) / 1e-5 for step in steps]])
                row[:, -1] -= np.r_[value - self._mode.value, steps @ gradient]
            if np.isfinite(row).all():
                self._rows.append(row)
                self._potentials.append(value)
        return np.array([value for value, _ in found])

    def _fitted(self) -> Target:
        depth, rows = np.maximum(np.array(self._potentials) - self._mode.value, 0), np.array(self._rows)
        weights = 1 / (1 + (depth / (len(self._exact.free) + 4)) ** 2)  # points far down need only stay there
        emulator = self._blank.fitted(rows[..., :-1], rows[..., -1], weights)
        return Target(self._exact.space, VariogramModel(self._exact.likelihood.form, emulator))

    def guide(self, chains: Chains, draws: Draws | None = None) -> bool:
        """Give the chains an emulator and tune them on it; say whether it is usable. `draws` are from a poor one."""
        rng, mode, count = self._rng, self._mode, len(chains.rngs)
        if draws is None:
            jumps = rng.standard_normal((_POINTS, len(mode.u))) * self._exact.space.free @ self._factor.T
            self._learn(mode.u + jumps * np.linspace(0, 1, _POINTS)[:, None])
        else:
            self._learn(rng.choice(draws.u.reshape(-1, len(mode.u)), 2 * _POINTS))
        chains.guide, spread, error = self._fitted(), np.zeros(len(mode.u)), np.inf
        with progress("Learning the likelihood", _ROUNDS) as advance:
            for _ in range(_ROUNDS):
                chains.tune(20, 0.9, lambda _: advance(0), metric=False)
                explored = chains.run(max(_EXPLORED // count, 30), lambda _: advance(0), gain=0)
                chains.learn(explored)
                u = explored.u.reshape(-1, len(mode.u))
                points = rng.choice(u, _POINTS, replace=False)
                points[::2] += 0.2 * (points[::2] - points.mean(0))  # so that the tails are learnt too
                errors = np.minimum(self._learn(points), 1e100) - [chains.guide(point)[0] for point in points]
                # A long ridge is found a stretch at a time, so the draws must have stopped spreading.
                settled, spread, error = (u.std(0) <= 1.3 * spread + 1e-9).all(), u.std(0), errors[1::2].std()
                chains.guide = self._fitted()
                advance(1)
                if settled and error < _GOOD:
                    break
        return bool(error < _USABLE)
