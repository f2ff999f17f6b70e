"""Posteriors of generalized Pareto tails: at one lag, and across lags."""

from typing import NamedTuple

import numpy as np

from bayescale.fitting.parameters import Form
from bayescale.likelihood.misfit import Errors, errors_of
from bayescale.sampling.posterior import Posterior, Sampling, sample
from bayescale.sampling.priors import Prior, lognormal, uniform
from bayescale.sampling.space import space_of
from bayescale.sampling.target import Target
from bayescale.scaling.dependence import block_sums
from bayescale.tails.peaks import Peaks
from bayescale.theory import pareto
from bayescale.theory.arrays import Array, doubled_size, namespace, pad
from bayescale.theory.curve import Curve
from bayescale.theory.modes import MODES

SHAPE_SD = 0.5


class OneTail(NamedTuple):
    """y is ln scale, and the log of the shape's room above its least value, so no draw leaves the support."""

    excess: Array
    weights: Array

    def parameters(self, y: Array) -> dict[str, Array]:
        xp = namespace(self, y)
        scale = xp.exp(y[0])
        return {"shape": xp.exp(y[1]) - xp.minimum(scale / self.excess.max(), 1.0), "scale": scale}

    def __call__(self, y: Array) -> Array:
        shape, scale = self.parameters(y).values()
        return (self.weights * pareto.log_density(self.excess, shape, scale)).sum() - (shape / SHAPE_SD) ** 2 / 2


def tail_posterior(peaks: Peaks, sampling: Sampling, seed: int) -> Posterior:
    excess, (shape, scale) = peaks.excess, peaks.ml
    size = doubled_size(len(excess), 256)
    model = OneTail(pad(excess, size), pad(np.full(len(excess), peaks.weight), size))
    space = space_of({"scale": lognormal(float(np.median(excess)), 3), "room": uniform(0, 20)})
    target = Target(space, model)
    mode = target.mode([space.coordinates(np.log([scale, max(shape + scale / excess.max(), 0.05)]))])
    return sample(target, mode, model.parameters, sampling, seed)


SIGNED, ORDERED = ("shape", "shape_slope"), ("lambda_l", "lambda_u")


class TailsByLag(NamedTuple):
    """The shape is linear in ln lag, and the scale is the square root of a TPV with Gaussian modes."""

    form: Form
    lags: Array
    observed: Array  #: the shapes, then the log scales
    errors: Errors

    def curves(self, y: Array, lags: Array) -> tuple[Array, Array]:
        xp = namespace(self, y)
        unit = Curve(1.0, xp.exp(y[0]), y[1], y[2], self.form.p, self.form.c, 0.0, None)
        log_lag, reference = xp.log(lags), self.form.log_reference
        log_scale = y[3] + xp.log(unit.continuous(log_lag) / unit.continuous(reference)) / 2
        return y[4] + y[5] * (log_lag - reference), log_scale

    def __call__(self, y: Array) -> Array:
        xp = namespace(self, y)
        return self.errors.log_density(self.observed - xp.concatenate(self.curves(y, self.lags)), xp.exp(y[6]))


def tails_by_lag(
    lags: np.ndarray, peaks: list[Peaks], posteriors: list[Posterior]
) -> tuple[dict[str, Prior], TailsByLag]:
    """One jump makes peaks at every lag, so the lags' estimates are correlated; blocks of the record show how much."""
    draws = [p.dataset["shape"].to_numpy().ravel() for p in posteriors]
    draws += [np.log(p.dataset["scale"].to_numpy().ravel()) for p in posteriors]
    sums = np.concatenate(np.stack([block_sums(one.influence, 48) for one in peaks], 1))
    correlation = 0.85 * np.corrcoef(sums) + 0.15 * np.eye(len(sums))
    observed, sd = np.mean(np.array([d[: min(map(len, draws))] for d in draws]), 1), np.array([d.std() for d in draws])
    shape, reference = MODES["gaussian"], float(np.log(lags).mean())
    priors = {
        "H": uniform(0, 1),
        "lambda_l": lognormal(lags[0] / 2, 2),
        "lambda_u": lognormal(lags[-1], 2),
        "scale_ref": lognormal(np.exp(observed[len(lags) :].mean()), 3),
        "shape": Prior("normal", (0.0, SHAPE_SD)),
        "shape_slope": Prior("normal", (0.0, 0.2)),
        "tau": lognormal(0.02, 1.5),
    }
    return priors, TailsByLag(
        Form(shape.p, shape.c, reference, 0, 0, 0), lags, observed, errors_of(correlation * np.outer(sd, sd))
    )
