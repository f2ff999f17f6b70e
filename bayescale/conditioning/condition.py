"""The posterior of one model, given prepared data."""

from dataclasses import replace

from bayescale.conditioning.densities import Laplace, laplace_near
from bayescale.conditioning.emulation import Training
from bayescale.likelihood.emulator import blank_emulator
from bayescale.likelihood.field import FieldLikelihood
from bayescale.model.model import Model
from bayescale.model.prepared import Prepared
from bayescale.sampling.posterior import Derive, Posterior, Sampling, point_mass, sample, shifted, stricter

#: The solver's `work` above which an emulator repays its training.
_COSTLY = 150_000


def training_for(peak: Laplace, prepared: Prepared, seed: int) -> Training | None:
    """Of an emulator, where the likelihood is costly enough to need one."""
    likelihood = peak.target.likelihood.likelihood
    if not isinstance(likelihood, FieldLikelihood) or likelihood.solver.work < _COSTLY:
        return None
    blank = blank_emulator(likelihood, peak.model.w.family, prepared.layout, peak.curve)
    return Training(peak.target, peak.mode, blank, seed)


def sampled(
    peak: Laplace, prepared: Prepared, sampling: Sampling, seed: int, derive: Derive | None = None
) -> Posterior:
    """By chains that start about this mode. Without `derive`, all the model's quantities are reported."""
    if peak.model.measurement.blurs:  # the tool, its noise and the lower cutoff trade off along narrow arms
        sampling = replace(sampling, target_accept=stricter(sampling.target_accept))
    trainer = training_for(peak, prepared, seed)
    derive = derive or peak.model.quantities
    posterior = sample(peak.target, peak.mode, derive, sampling, seed, trainer)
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
