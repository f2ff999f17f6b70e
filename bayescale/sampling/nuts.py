"""NumPyro's No-U-Turn transition, as one compiled program that makes a chunk of transitions.

`build_tree` is not public in NumPyro, so its version is pinned. BlackJAX's public kernel made a fit a fifth slower.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayescale.sampling.compiling import compiled
from bayescale.sampling.shear import Shear
from bayescale.sampling.space import Space
from bayescale.sampling.target import Likelihood, Target, potential_and_gradient
from bayescale.theory.arrays import Array

#: Transitions in one call: enough to hide the cost of the call, and few enough to show progress.
CHUNK = 50
_MAX_TREE_DEPTH = 9  # a posterior that needs over 512 steps is better served by a new metric
_DIVERGENT_ENERGY = 1000.0  # as in Stan and NumPyro
_STEP_JITTER = (0.6, 1.1)  # a step that varies reaches into narrow regions now and then
_UNKNOWN_ENERGY = 1e300  # above any real one, so the move that finds the starting energy is always accepted


class Draws(NamedTuple):
    """Each is shaped (chain, draw, ...), or (draw, ...) for one chain. The statistics have ArviZ's names."""

    u: Array
    lp: Array
    energy: Array
    diverging: Array
    acceptance_rate: Array
    n_steps: Array
    step_size: Array


def draws_without_steps(u: np.ndarray, lp: np.ndarray) -> Draws:
    """That were not made by NUTS. They have its statistics all the same, for the programs that read those."""
    zeros = np.zeros(lp.shape)
    return Draws(u, lp, -lp, zeros > 0, zeros + 1, zeros.astype(int), zeros)


def joined(parts: Sequence[Draws], join: Callable[[Sequence[np.ndarray]], np.ndarray]) -> Draws:
    """`join`, such as `np.stack`, applied to each statistic."""
    return Draws(*(join(statistic) for statistic in zip(*parts, strict=True)))


class Metric(NamedTuple):
    """The coordinates in which the chains move: sheared straight, then whitened."""

    shear: Shear
    factor: Array  #: Cholesky's, of the covariance of the sheared coordinates


class StepSize(NamedTuple):
    """After each transition, ln `size` changes by `gain` times the acceptance's excess over `target_accept`."""

    size: Array
    gain: Array = 0.0
    target_accept: Array = 0.0


class _Noise(NamedTuple):
    """The random numbers of a chunk, one row for each transition."""

    step_factor: Array
    momentum: Array
    key: Array


class _State(NamedTuple):
    z: Array  #: the whitened position, which is 0 at the start of the chunk
    energy: Array
    gradient: Array
    step_size: Array
    draws: Draws


def _kinetic_energy(_: Array, momentum: Array) -> Array:
    return momentum @ momentum / 2


def _chunk(
    space: Space, likelihood: Likelihood, u: Array, metric: Metric, noise: _Noise, step: StepSize, count: Array
) -> Draws:
    """Row 0 is the start, and rows 1 to `count` are the transitions."""
    from numpyro.infer.hmc_util import IntegratorState, build_tree

    origin = u - metric.shear.offset(u)

    def position(z: Array) -> Array:
        sheared = origin + metric.factor @ z
        return sheared + metric.shear.offset(sheared)

    def energy_and_gradient(z: Array) -> tuple[Array, Array]:
        moved, pull_back = jax.vjp(position, z)
        energy, gradient = potential_and_gradient(moved, space, likelihood, np.float64(1))
        return energy, *pull_back(gradient)

    def leapfrog(size: Array, _: Array, state: Any) -> Any:
        z, momentum, _, gradient = state
        momentum = momentum - size / 2 * gradient
        z = z + size * momentum
        energy, gradient = energy_and_gradient(z)
        momentum = momentum - size / 2 * gradient
        return IntegratorState(z, momentum, energy, gradient)

    def transition(row: Array, state: _State) -> _State:
        # Row 0 takes one step of no length, to find the starting gradient with no second copy of the model.
        starting = row == 0
        tree = build_tree(
            verlet_update=leapfrog,
            kinetic_fn=_kinetic_energy,
            verlet_state=IntegratorState(state.z, noise.momentum[row], state.energy, state.gradient),
            inverse_mass_matrix=jnp.ones(len(u)),
            step_size=jnp.where(starting, 0.0, state.step_size * noise.step_factor[row]),
            rng_key=jax.random.wrap_key_data(noise.key[row], impl="threefry2x32"),
            max_delta_energy=_DIVERGENT_ENERGY,
            max_tree_depth=(jnp.where(starting, 1, _MAX_TREE_DEPTH), _MAX_TREE_DEPTH),
        )
        acceptance = tree.sum_accept_probs / tree.num_proposals
        draw = Draws(
            u=position(tree.z_proposal),
            lp=-tree.z_proposal_pe,
            energy=tree.z_proposal_energy,
            diverging=tree.diverging,
            acceptance_rate=acceptance,
            n_steps=tree.num_proposals,
            step_size=state.step_size,
        )
        draws = jax.tree.map(lambda column, value: column.at[row].set(value), state.draws, draw)
        step_size = state.step_size * jnp.exp(step.gain * (acceptance - step.target_accept) * ~starting)
        return _State(tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad, step_size, draws)

    column = jnp.zeros(CHUNK + 1)
    blank = Draws(
        u=jnp.zeros((CHUNK + 1, len(u))),
        lp=column,
        energy=column,
        diverging=column.astype(bool),
        acceptance_rate=column,
        n_steps=column.astype(int),
        step_size=column,
    )
    start = _State(jnp.zeros(len(u)), jnp.array(_UNKNOWN_ENERGY), jnp.zeros(len(u)), step.size, blank)
    return jax.lax.fori_loop(0, count + 1, transition, start).draws


def transitions(
    target: Target, u: np.ndarray, metric: Metric, step: StepSize, count: int, rng: np.random.Generator
) -> Draws:
    """`count` transitions of one chain from u, up to a `CHUNK`."""
    noise = _Noise(
        step_factor=rng.uniform(*_STEP_JITTER, CHUNK + 1),
        momentum=rng.standard_normal((CHUNK + 1, len(u))) * target.space.free,  # a fixed parameter never moves
        key=rng.integers(2**32, size=(CHUNK + 1, 2), dtype="uint32"),
    )
    step = StepSize(*map(np.float64, step))  # a change of type would compile the program again
    draws = compiled(_chunk)(*target.on_device, u, metric, noise, step, np.int64(count))
    return Draws(*(np.array(column)[1 : count + 1] for column in draws))
