"""Posteriors of generalized Pareto tails: at one lag, and across lags."""

from typing import NamedTuple

import numpy as np

from bayescale.likelihood.misfit import CorrelatedErrors, correlated_errors
from bayescale.model.scaling_variograms import CUTOFFS
from bayescale.sampling.posterior import Posterior, Sampling
from bayescale.sampling.priors import Prior, lognormal, uniform
from bayescale.sampling.resampling import quickest_posterior
from bayescale.sampling.small_models import Sampled, sample_small
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Target
from bayescale.sampling.theta import SIGNED, Theta
from bayescale.scaling.dependence import block_sums
from bayescale.tails.peaks import Peaks
from bayescale.theory import pareto
from bayescale.theory.arrays import Array, doubled_size, namespace, pad
from bayescale.theory.band import Band
from bayescale.theory.modes import MODES

#: Of the shape's normal prior. Natural tails lie between the uniform's -1 and the Cauchy's 1.
SHAPE_SD = 0.5
_LEAST_ROOM = 0.05  # at the start, so that it lies clear of the edge of the support
_BLOCKS = 48  # of the record, over which the lags' estimates are correlated
_SHRINKAGE = 0.15  # of that correlation toward none, since the blocks are few
_MODES = MODES["gaussian"]


class OneTail(NamedTuple):
    """The shape is sampled as its `room` above the least that the peaks allow, so no draw leaves the support."""

    excess: Array
    weights: Array

    def parameters(self, theta: Theta) -> dict[str, Array]:
        xp = namespace(self, theta)
        least_shape = -xp.minimum(theta.scale / self.excess.max(), 1.0)
        return {"shape": least_shape + theta.room, "scale": theta.scale}

    def __call__(self, theta: Theta) -> Array:
        shape = self.parameters(theta)["shape"]
        log_likelihood = (self.weights * pareto.log_density(self.excess, shape, theta.scale)).sum()
        return log_likelihood - (shape / SHAPE_SD) ** 2 / 2


def tail_posterior(peaks: Peaks, sampling: Sampling, seed: int) -> Posterior:
    excess = peaks.excess
    size = doubled_size(len(excess), 256)
    model = OneTail(pad(excess, size), pad(np.full(len(excess), peaks.weight), size))
    space = space_of({"scale": lognormal(float(np.median(excess)), 3), "room": uniform(0, 20)})
    target = Target(space, model)
    shape, scale = peaks.ml
    start = space.start({"scale": scale, "room": max(shape + scale / excess.max(), _LEAST_ROOM)})
    return quickest_posterior(target, target.mode([start]), model.parameters, sampling, seed)


class TailsByLag(NamedTuple):
    """The shape is linear in ln lag, and the scale is the square root of a TPV with Gaussian modes."""

    log_reference_lag: Array  #: where the shape is `shape` and the scale is `scale_ref`
    lags: Array
    observed: Array  #: the shapes, then the log scales
    errors: CorrelatedErrors

    def shape(self, theta: Theta, lags: Array) -> Array:
        log_lags = namespace(self, theta).log(lags)
        return theta.shape + theta.shape_slope * (log_lags - self.log_reference_lag)

    def log_scale(self, theta: Theta, lags: Array) -> Array:
        xp = namespace(self, theta)
        unit = Band(1.0, theta.H, theta.log("lambda_l"), theta.log("lambda_u"), _MODES.p, _MODES.c)
        growth = unit.continuous(xp.log(lags)) / unit.continuous(self.log_reference_lag)
        return theta.log("scale_ref") + xp.log(growth) / 2

    def __call__(self, theta: Theta) -> Array:
        xp = namespace(self, theta)
        expected = xp.concatenate([self.shape(theta, self.lags), self.log_scale(theta, self.lags)])
        return self.errors.log_density(self.observed - expected, theta.tau)


def tails_by_lag(
    lags: np.ndarray, peaks: list[Peaks], posteriors: list[Posterior], sampling: Sampling, seed: int
) -> Sampled:
    """One jump makes peaks at every lag, so the lags' estimates are correlated; blocks of the record show how much."""
    draws = [posterior.dataset["shape"].to_numpy().ravel() for posterior in posteriors]
    draws += [np.log(posterior.dataset["scale"].to_numpy().ravel()) for posterior in posteriors]
    shortest = min(map(len, draws))
    observed = np.mean([values[:shortest] for values in draws], 1)
    sd = np.array([values.std() for values in draws])
    sums = np.concatenate(np.stack([block_sums(one.influence, _BLOCKS) for one in peaks], 1))
    correlation = (1 - _SHRINKAGE) * np.corrcoef(sums) + _SHRINKAGE * np.eye(len(sums))
    model = TailsByLag(float(np.log(lags).mean()), lags, observed, correlated_errors(correlation * np.outer(sd, sd)))
    priors = {
        "H": uniform(0, 1),
        "lambda_l": lognormal(lags[0] / 2, 2),
        "lambda_u": lognormal(lags[-1], 2),
        "scale_ref": lognormal(np.exp(observed[len(lags) :].mean()), 3),
        "shape": Prior("normal", (0.0, SHAPE_SD)),
        "shape_slope": Prior("normal", (0.0, 0.2)),
        "tau": lognormal(0.02, 1.5),
    }
    transforms = {"shape": SIGNED, "shape_slope": SIGNED}
    return sample_small(priors, model, [{"H": 0.3}], sampling, seed, transforms=transforms, ordered=CUTOFFS)
