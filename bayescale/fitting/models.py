"""Each likelihood as a function of the named parameters. These are what JAX compiles."""

from typing import NamedTuple

from bayescale.fitting.spec import Parameterization
from bayescale.likelihood.emulator import Emulator
from bayescale.likelihood.field import FieldLikelihood
from bayescale.likelihood.lags import LagLikelihood
from bayescale.sampling.theta import Theta
from bayescale.theory.arrays import Array


class LagModel(NamedTuple):
    parameterization: Parameterization
    likelihood: LagLikelihood

    def __call__(self, theta: Theta) -> Array:
        curve = self.parameterization.curve(theta)
        return self.likelihood(curve, theta.alpha, theta.tau, theta.log("kappa"), theta.log("lambda_w"))


class FieldModel(NamedTuple):
    parameterization: Parameterization
    likelihood: FieldLikelihood | Emulator

    def __call__(self, theta: Theta) -> Array:
        return self.likelihood(self.parameterization.curve(theta), theta.alpha, theta.log("lambda_w"))
