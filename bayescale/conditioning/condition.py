"""The posterior of one model, given prepared data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from bayescale.conditioning.block_target import BlockTarget
from bayescale.conditioning.densities import Laplace, laplace_near
from bayescale.conditioning.emulation import Training
from bayescale.likelihood.emulator import blank_emulator
from bayescale.likelihood.field import FieldLikelihood
from bayescale.model.model import Model
from bayescale.model.prepared import Prepared
from bayescale.sampling.posterior import (
    Derive,
    Posterior,
    Sampling,
    emulated_sample,
    point_mass,
    sample,
    shifted,
    stricter,
)
from bayescale.sampling.resampling import THOROUGH, USUAL, quickest_posterior, resampled_posterior

_Attempt: TypeAlias = Callable[[], Posterior | None]

# The solver's `work` above which an emulator repays its training.
_COSTLY_FOR_NUTS = 150_000
_COSTLY_FOR_WEIGHTS = 2_500_000  # about 7,000 points, each with the usual number of neighbours


def training_for(peak: Laplace, prepared: Prepared, seed: int) -> Training:
    """Of an emulator of a field likelihood."""
    blank = blank_emulator(peak.target.likelihood.likelihood, peak.model.w.family, prepared.layout, peak.curve)
    return Training(peak.target, peak.mode, blank, seed)


def _attempts(peak: Laplace, prepared: Prepared, sampling: Sampling, seed: int, derive: Derive) -> list[_Attempt]:
    """The ways to sample this likelihood, with the quickest first.

    Importance sampling needs many points evaluated at once, which a lattice's likelihood is too large for. NUTS needs
    it all in JAX, which the compiled loop of scattered points is not.
    """
    effort = USUAL
    if peak.model.measurement.blurs:  # the tool, its noise and the lower cutoff trade off along narrow arms
        sampling = replace(sampling, target_accept=stricter(sampling.target_accept))
        effort = THOROUGH
    problem = peak.target, peak.mode, derive, sampling, seed
    by_weights = partial(resampled_posterior, *problem, effort)
    by_nuts = partial(sample, *problem)

    def by_emulator() -> Posterior | None:
        return emulated_sample(*problem, training_for(peak, prepared, seed))

    likelihood = peak.target.likelihood.likelihood
    if not isinstance(likelihood, FieldLikelihood):
        return [partial(quickest_posterior, *problem, effort)]
    if isinstance(peak.target, BlockTarget):
        return [by_weights, by_emulator] if likelihood.solver.work < _COSTLY_FOR_WEIGHTS else [by_emulator, by_weights]
    return [by_nuts] if likelihood.solver.work < _COSTLY_FOR_NUTS else [by_emulator, by_nuts]


def sampled(
    peak: Laplace, prepared: Prepared, sampling: Sampling, seed: int, derive: Derive | None = None
) -> Posterior:
    """Starting about this mode. Without `derive`, all the model's quantities are reported."""
    derive = derive or peak.model.quantities
    posterior = None
    for attempt in _attempts(peak, prepared, sampling, seed, derive):
        posterior = attempt() or posterior
        if posterior is not None and not posterior.weights_failed(sampling):
            break
    assert posterior is not None
    if prepared.mode_shifts is None:
        return posterior
    return shifted(posterior, peak.target, derive, prepared.mode_shifts, seed)


def condition(
    model: Model, prepared: Prepared, near: Laplace, sampling: Sampling, seed: int, derive: Derive | None = None
) -> tuple[Model, Posterior]:
    """The mode is sought from one `near` it. The model comes back too, with any angle's range about that mode."""
    peak = laplace_near(model, prepared.density(model), near)
    if not len(peak.target.free):  # a known variogram, given for the sake of its checks and predictions
        return peak.model, point_mass(peak.target, peak.mode, derive or model.quantities, sampling)
    return peak.model, sampled(peak, prepared, sampling, seed, derive)
