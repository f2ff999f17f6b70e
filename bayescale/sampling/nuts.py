"""NumPyro's No-U-Turn transition, driven so that it compiles once and its chains share what they learn.

Chains start from the Laplace approximation, which is also their first metric, and run in threads.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayescale.runtime import thread_map
from bayescale.sampling.compiling import compiled
from bayescale.sampling.geometry import Bend, best_bend, straight
from bayescale.sampling.target import Mode, Target, potential
from bayescale.theory.arrays import Array

_CHUNK = 50
_MOVES = 2  # transitions on an emulator for each evaluation of the real density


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


def _advance(arrays: Any, u: Array, bend: Bend, factor: Array, noise: Array, keys: Array, control: Array) -> Array:
    """Up to a chunk of transitions, in whitened coordinates z that are 0 at u. Rows are laid out as `Draws`."""
    from numpyro.infer.hmc_util import IntegratorState, build_tree

    count, first_step, gain, wanted = control
    origin = u - bend.offset(u)

    def position(z: Array) -> Array:
        return (v := origin + factor @ z) + bend.offset(v)

    value_and_gradient = jax.value_and_grad(lambda z: potential(position(z), arrays[0], arrays[1], 1.0))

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
        rows = rows.at[i].set(jnp.concatenate([position(tree.z_proposal), jnp.array(stats, float)]))
        step *= jnp.exp(gain * (accepted - wanted) * (i > 0))
        return tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad, step, rows

    start = 0 * u, jnp.array(1e300), 0 * u, first_step, jnp.zeros((_CHUNK + 1, len(u) + 6))
    return jax.lax.fori_loop(0, count.astype(int) + 1, transition, start)[-1]


class Chains:
    """Transitions follow `guide`. Where that is an emulator, a Metropolis step corrects each move after tuning.

    The transitions are reversible for the emulator, so the corrected chain has exactly the target as its law.
    """

    def __init__(self, target: Target, mode: Mode, chains: int, seed: int) -> None:
        self.target = self.guide = target
        self.covariance, self.bend, self.step = mode.covariance, straight(len(mode.u)), 0.5
        self.rngs = [np.random.default_rng([seed, 2, chain]) for chain in range(chains)]
        self.positions = []
        for rng in self.rngs:
            jump = np.linalg.cholesky(self.covariance) @ rng.standard_normal(len(mode.u)) * target.space.free
            tries = (mode.u + jump / 2**k for k in range(12))
            self.positions.append(next((u for u in tries if target(u)[0] < mode.value + 25), mode.u))

    def _transitions(self, u: np.ndarray, rng: np.random.Generator, *control: float) -> np.ndarray:
        """Rows for the start and for each transition. `control` is as `_advance` takes it."""
        free = self.target.space.free
        # A step that varies reaches into narrow regions now and then. Fixed parameters get no momentum.
        noise = np.c_[rng.uniform(0.6, 1.1, _CHUNK + 1), rng.standard_normal((_CHUNK + 1, len(free))) * free]
        keys = rng.integers(2**32, size=(_CHUNK + 1, 2), dtype="uint32")
        factor = np.linalg.cholesky(self.covariance)
        rows = compiled(_advance)(self.guide.arrays, u, self.bend, factor, noise, keys, np.array(control, float))
        return np.array(rows)[: int(control[0]) + 1]

    def _plain_chain(self, count: int, gain: float, wanted: float, advance: Callable, chain: int) -> np.ndarray:
        step, parts = self.step, []
        for done in range(0, count, _CHUNK):
            size = min(_CHUNK, count - done)
            parts.append(self._transitions(self.positions[chain], self.rngs[chain], size, step, gain, wanted)[1:])
            self.positions[chain], step = parts[-1][-1, :-6], parts[-1][-1, -1]
            advance(size)
        return np.concatenate(parts)

    def _corrected_chain(self, count: int, advance: Callable, chain: int) -> np.ndarray:
        u, rng, rows = self.positions[chain], self.rngs[chain], []
        lp = -self.target.value(u)
        excess = lp + self.guide(u)[0]
        for _ in range(count):
            moves = self._transitions(u, rng, _MOVES, self.step, 0, 0)[1:]
            proposal, (cheap, energy, _, accepted, _, step) = moves[-1, :-6], moves[-1, -6:]
            new_lp = -self.target.value(proposal)
            if rng.standard_exponential() > excess - (new_lp - cheap):
                u, lp, excess = proposal, new_lp, new_lp - cheap
            kinetic = energy + cheap
            rows.append(np.r_[u, lp, kinetic - lp, moves[:, -4].max(), accepted, moves[:, -2].sum(), step])
            advance(1)
        self.positions[chain] = u
        return np.array(rows)

    def run(self, count: int, advance: Callable[[float], None], gain: float | None = None, wanted: float = 0) -> Draws:
        """Draws; or, with a `gain`, transitions of the guide that tune the step toward the `wanted` acceptance."""
        chain = partial(self._plain_chain, count, gain or 0.0, wanted, advance)
        if gain is None and self.guide is not self.target:
            chain = partial(self._corrected_chain, count, advance)
        rows = np.stack(thread_map(chain, range(len(self.rngs))))
        lp, energy, diverging, accepted, steps, step = np.moveaxis(rows[..., -6:], -1, 0)
        return Draws(rows[..., :-6], lp, energy, diverging > 0, accepted, steps.astype(int), step)

    def learn(self, draws: Draws) -> None:
        """Move the coordinates toward those that suit these draws."""
        block = np.ix_(self.target.free, self.target.free)
        u = draws.u.reshape(-1, draws.u.shape[-1])
        self.bend, before = best_bend(u, self.target.free), self.bend
        found = np.cov((u - self.bend.offset(u)).T)[block]
        # A covariance from other coordinates is no guide, so then only its own diagonal steadies the new one.
        moved = self.bend.shifts.any() or before.shifts.any()
        steady = 1e-4 * np.diag(found.diagonal() + 1e-12) if moved else self.covariance[block]
        self.covariance[block] = (len(u) * found + 40 * steady) / (len(u) + 40)

    def tune(self, count: int, wanted: float, advance: Callable[[float], None], metric: bool = True) -> None:
        for share, gain in ((0.15, 0.6), (0.25, 0.4), (0.35, 0.3), (0.25, 0.3)) if metric else ((1, 0.5),):
            draws = self.run(max(round(share * count), 2), advance, gain, wanted)
            self.step = float(np.exp(np.log(draws.step_size[:, draws.u.shape[1] // 2 :]).mean()))
            if metric and (share, gain) != (0.25, 0.3):
                self.learn(draws)
