"""Train an emulator of a costly likelihood on draws from the emulator's own posterior."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from bayescale.likelihood.emulator import Emulator
from bayescale.model.prepared import FieldDensity
from bayescale.runtime import progress, thread_map
from bayescale.sampling.chains import Advance, Chains
from bayescale.sampling.compiling import compiled
from bayescale.sampling.nuts import Draws
from bayescale.sampling.space import Space
from bayescale.sampling.target import Mode, Target
from bayescale.theory.arrays import Array

_POINTS = 48  # exact evaluations a round; with their gradients, they outnumber the quadratic's 210 terms
_ROUNDS = 10  # a long ridge is found a stretch at a time
_EXPLORED = 400  # draws a round over all chains, enough to learn a metric from
_LEAST_EXPLORED = 30  # of each chain
_TUNING_STEPS = 20  # each new emulator differs little from the last
_TARGET_ACCEPT = 0.9  # an emulator's steps cost little
_STRETCH = 0.2  # every other point is moved this much further out, so that the tails are learnt too
_SETTLED_GROWTH = 1.3  # the draws have stopped spreading once no standard deviation grows by more
# Standard deviations of the emulator's error, in nats, over its posterior: good enough to stop, and to use.
_GOOD = 0.35
_USABLE = 0.8
_USABLE_IF_COSTLY = 3.0  # where sampling the likelihood itself would take far longer than many refused moves
_STALLED = 0.7  # of the last round's error: what is left is not quadratic, and more rounds will not remove it
_ASTRAY = 50.0  # nats below the mode, which no draw from the posterior reaches
_NEAREST_SHARE = 0.01  # of the way to a false mode
_GREATEST_POTENTIAL = 1e100  # stands for an infinite one, and can still be squared


def _known_parts(u: Array, directions: Array, space: Space, blank: FieldDensity) -> tuple[Array, Array]:
    """The features, followed by the part of the potential that needs no emulating; and their slopes."""

    def parts(point: Array) -> Array:
        theta, log_prior = space(point)
        assert isinstance(blank.likelihood, Emulator)
        curve = blank.parameterization.curve(theta)
        features, of_segments = blank.likelihood.known_parts(curve, theta.alpha, theta.log("lambda_w"))
        return jnp.append(features, -log_prior - of_segments)

    return jax.vmap(lambda direction: jax.jvp(parts, (u,), (direction,)), out_axes=(None, 0))(directions)


class Training:
    """The exact evaluations so far, which every later emulator learns from too."""

    def __init__(self, exact: Target, mode: Mode, blank: Emulator, seed: int) -> None:
        self._exact = exact
        self._mode = mode
        self._usable = _USABLE_IF_COSTLY if exact.is_costly else _USABLE
        self._blank = blank
        self._rng = np.random.default_rng([seed, 12])
        self._factor = np.linalg.cholesky(mode.covariance)
        self._rows: list[np.ndarray] = []
        self._potentials: list[float] = []

    def _with(self, emulator: Emulator) -> Target:
        return Target(self._exact.space, self._exact.likelihood._replace(likelihood=emulator))

    def _known_parts(self, u: np.ndarray) -> tuple[Array, Array]:
        return compiled(_known_parts)(u, self._factor.T, self._exact.space, self._with(self._blank).likelihood)

    def _compile(self, chains: Chains) -> None:
        """The three programs side by side, since XLA gives each only one core."""
        blank = self._with(self._blank)
        first_calls: list[Callable[[], object]] = [
            lambda: chains.compile_transitions(blank),
            lambda: self._known_parts(self._mode.u),
            lambda: blank.values(self._mode.u[None]),
        ]
        thread_map(lambda call: call(), first_calls)

    def _learn(self, points: np.ndarray) -> np.ndarray:
        """Keep each point's features and excess, with their derivatives. Return the potentials."""
        free = self._exact.free
        directions = self._factor.T
        evaluations = thread_map(self._exact, points)
        for u, (value, gradient) in zip(points, evaluations, strict=True):
            here, slopes = self._known_parts(u)
            rows = np.vstack([here, np.asarray(slopes)[free]])
            rows[:, -1] -= np.r_[value - self._mode.value, directions[free] @ gradient]
            if np.isfinite(rows).all():
                self._rows.append(rows)
                self._potentials.append(value)
        return np.array([value for value, _ in evaluations])

    def _fitted(self) -> Target:
        depth = np.maximum(np.array(self._potentials) - self._mode.value, 0)
        usual_depth = len(self._exact.free) + 4  # few draws from a Gaussian posterior lie deeper
        weights = 1 / (1 + (depth / usual_depth) ** 2)  # points far down need only stay there
        rows = np.array(self._rows)
        emulator = self._blank.fitted(features=rows[..., :-1], excess=rows[..., -1], weights=weights)
        return self._with(emulator)

    def _first_points(self, draws: Draws | None) -> np.ndarray:
        """From the chains on a poor emulator, or else from the mode out to the Laplace approximation's draws."""
        coordinates = len(self._mode.u)
        if draws is not None:
            return self._rng.choice(draws.u.reshape(-1, coordinates), 2 * _POINTS)
        jumps = self._rng.standard_normal((_POINTS, coordinates)) * self._exact.space.free @ self._factor.T
        return self._mode.u + jumps * np.linspace(0, 1, _POINTS)[:, None]

    def _is_astray(self) -> bool:
        """Whether the last two rounds were spent far below the posterior, in a false mode of the emulator."""
        rounds = np.array_split(self._potentials[-2 * _POINTS :], 2)
        return all(np.median(potentials) > self._mode.value + _ASTRAY for potentials in rounds)

    def _recall(self, chains: Chains) -> None:
        """Points so deep have no weight. So the emulator learns the way there instead, and the chains start again."""
        shares = np.geomspace(_NEAREST_SHARE, 1, _POINTS)[:, None]
        way = self._mode.u + shares * (self._rng.choice(chains.positions, _POINTS) - self._mode.u)
        self._learn(np.vstack([way, self._first_points(None)]))
        chains.guide = self._fitted()
        chains.start(self._mode)

    def _round(self, chains: Chains, advance: Advance) -> tuple[np.ndarray, float]:
        """Explore the emulator, and improve it where the draws went. Return their spread, and its error there."""
        chains.tune(_TUNING_STEPS, _TARGET_ACCEPT, advance, metric=False)
        explored = chains.explore(max(_EXPLORED // len(chains.rngs), _LEAST_EXPLORED), advance)
        chains.learn_metric(explored)
        u = explored.u.reshape(-1, len(self._mode.u))
        points = self._rng.choice(u, _POINTS, replace=False)
        points[::2] += _STRETCH * (points[::2] - points.mean(0))
        exact = np.minimum(self._learn(points), _GREATEST_POTENTIAL)
        errors = exact - chains.guide.values(points)
        chains.guide = self._fitted()
        return u.std(0), errors[1::2].std()

    def improve(self, chains: Chains, draws: Draws) -> None:
        """Teach the chains' emulator the places where these draws of theirs were held up.

        A chain is held where the emulator is too low, which is mostly in a tail that it was not trained on.
        """
        places, repeats = np.unique(draws.u.reshape(-1, len(self._mode.u)), axis=0, return_counts=True)
        ranked = np.lexsort((self._rng.random(len(places)), -repeats))
        self._learn(places[ranked[:_POINTS]])
        chains.guide = self._fitted()

    def guide(self, chains: Chains, draws: Draws | None = None) -> bool:
        """Give the chains an emulator and tune them on it; say whether it is usable. `draws` are from a poor one."""
        self._compile(chains)
        self._learn(self._first_points(draws))
        chains.guide = self._fitted()
        earlier_spread = np.zeros(len(self._mode.u))
        earlier_error = math.inf
        with progress("Learning the likelihood", _ROUNDS) as advance:
            for number in range(_ROUNDS):
                if number > 1 and self._is_astray():
                    self._recall(chains)
                spread, error = self._round(chains, lambda _: advance(0))
                advance(1)
                settled = (spread <= _SETTLED_GROWTH * earlier_spread + 1e-9).all()  # a fixed parameter has none
                stalled = _STALLED * earlier_error < error < self._usable
                if settled and (error < _GOOD or stalled) and not self._is_astray():
                    break
                earlier_spread = spread
                earlier_error = error
        return bool(error < self._usable)
