"""NumPyro's No-U-Turn transition, driven so that it compiles once and its chains share what they learn.

Chains start from the Laplace approximation, which is also their first metric, and run in threads.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayescale.inference.compiling import compiled
from bayescale.inference.target import Mode, Target, potential
from bayescale.runtime import thread_map
from bayescale.theory.arrays import Array

_CHUNK = 50


class Draws(NamedTuple):
    """Each is shaped (chain, draw, ...)."""

    u: Array
    lp: Array
    energy: Array
    diverging: Array
    acceptance_rate: Array
    n_steps: Array
    step_size: Array


def _kinetic(_: Array, momentum: Array) -> Array:
    return momentum @ momentum / 2


def _advance(arrays: Any, u: Array, factor: Array, noise: Array, keys: Array, control: Array) -> Array:
    """Up to a chunk of transitions, in the coordinates z of u + factor @ z. Rows are laid out as `Draws`."""
    from numpyro.infer.hmc_util import IntegratorState, build_tree

    count, first_step, gain, wanted = control
    value_and_gradient = jax.value_and_grad(lambda z: potential(u + factor @ z, arrays[0], arrays[1], 1.0))

    def leapfrog(step: Array, _: Array, state: Any) -> Any:
        z, momentum, _, gradient = state
        momentum = momentum - step / 2 * gradient
        z = z + step * momentum
        energy, gradient = value_and_gradient(z)
        return IntegratorState(z, momentum - step / 2 * gradient, energy, gradient)

    def transition(i: Array, carry: Any) -> Any:
        z, energy, gradient, step, rows = carry
        # Step 0 only finds the starting gradient; that keeps one copy of the model in the program.
        start = IntegratorState(z, noise[i, 1:], energy, gradient)
        size = jnp.where(i == 0, 0.0, step * noise[i, 0])
        key = jax.random.wrap_key_data(keys[i], impl="threefry2x32")
        tree = build_tree(leapfrog, _kinetic, start, jnp.ones(len(u)), size, key, 1000.0, (jnp.where(i == 0, 1, 9), 9))
        accepted = tree.sum_accept_probs / tree.num_proposals
        stats = [-tree.z_proposal_pe, tree.z_proposal_energy, tree.diverging, accepted, tree.num_proposals, step]
        rows = rows.at[i].set(jnp.concatenate([u + factor @ tree.z_proposal, jnp.array(stats, float)]))
        step *= jnp.exp(gain * (accepted - wanted) * (i > 0))
        return tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad, step, rows

    start = 0 * u, jnp.array(1e300), 0 * u, first_step, jnp.zeros((_CHUNK + 1, len(u) + 6))
    return jax.lax.fori_loop(0, count.astype(int) + 1, transition, start)[-1]


class Chains:
    def __init__(self, target: Target, mode: Mode, chains: int, seed: int) -> None:
        self.target, self.covariance, self.step = target, mode.covariance, 0.5
        self.rngs = [np.random.default_rng([seed, 2, chain]) for chain in range(chains)]
        self.positions = []
        for rng in self.rngs:
            jump = np.linalg.cholesky(self.covariance) @ rng.standard_normal(len(mode.u)) * target.space.free
            tries = (mode.u + jump / 2**k for k in range(12))
            self.positions.append(next((u for u in tries if target(u)[0] < mode.value + 25), mode.u))

    def _run_chain(self, count: int, gain: float, wanted: float, advance: Callable, chain: int) -> np.ndarray:
        rng, step, parts = self.rngs[chain], self.step, []
        factor, free = np.linalg.cholesky(self.covariance), self.target.space.free
        for done in range(0, count, _CHUNK):
            size = min(_CHUNK, count - done)
            # A step that varies reaches into narrow regions now and then. Fixed parameters get no momentum.
            noise = np.c_[rng.uniform(0.6, 1.1, _CHUNK + 1), rng.standard_normal((_CHUNK + 1, len(free))) * free]
            keys = rng.integers(2**32, size=(_CHUNK + 1, 2), dtype="uint32")
            control = np.array([size, step, gain, wanted])
            rows = np.asarray(
                compiled(_advance)(self.target.arrays, self.positions[chain], factor, noise, keys, control)
            )
            parts.append(rows[1 : size + 1])
            self.positions[chain], step = rows[size, :-6], rows[size, -1]
            advance(size)
        return np.concatenate(parts)

    def run(self, count: int, advance: Callable[[float], None], gain: float = 0.0, wanted: float = 0.9) -> Draws:
        chain = partial(self._run_chain, count, gain, wanted, advance)
        rows = np.stack(thread_map(chain, range(len(self.rngs))))
        lp, energy, diverging, accepted, steps, step = np.moveaxis(rows[..., -6:], -1, 0)
        return Draws(rows[..., :-6], lp, energy, diverging > 0, accepted, steps.astype(int), step)

    def learn(self, draws: Draws) -> None:
        """Move the metric toward the covariance of these draws."""
        block = np.ix_(self.target.free, self.target.free)
        u = draws.u.reshape(-1, draws.u.shape[-1])
        trust = len(u) / (len(u) + 40)
        self.covariance[block] = trust * np.cov(u.T)[block] + (1 - trust) * self.covariance[block]

    def tune(self, count: int, wanted: float, advance: Callable[[float], None], metric: bool = True) -> None:
        for share, gain in ((0.15, 0.6), (0.25, 0.4), (0.35, 0.3), (0.25, 0.3)) if metric else ((1, 0.5),):
            draws = self.run(max(round(share * count), 2), advance, gain, wanted)
            self.step = float(np.exp(np.log(draws.step_size[:, draws.u.shape[1] // 2 :]).mean()))
            if metric and (share, gain) != (0.25, 0.3):
                self.learn(draws)
