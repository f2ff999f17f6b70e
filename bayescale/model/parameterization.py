"""How the named parameters become a variogram."""

from typing import NamedTuple

from bayescale.model.variograms import ANGLES
from bayescale.sampling.theta import Theta
from bayescale.theory.arrays import Array, namespace
from bayescale.theory.curve import Curve
from bayescale.theory.rotation import rotation_matrix
from bayescale.theory.tool import SampleCurve
from bayescale.theory.variograms import power_coefficient


class Parameterization(NamedTuple):
    """How parameters become a curve. It holds numbers, not a variogram's name, so all variograms share a program."""

    p: Array
    c: Array
    log_reference_lag: Array

    def sampled(self, rock: Curve, theta: Theta) -> SampleCurve:
        """The variogram of the samples, from that of the rock."""
        return rock

    def curve(self, theta: Theta) -> SampleCurve:
        xp = namespace(self, theta)
        unit = Curve(
            A=1.0,
            H=theta.H,
            log_lower=theta.log("lambda_l"),
            log_upper=theta.log("lambda_u"),
            p=self.p,
            c=self.c,
            nugget=theta.nugget if "nugget" in theta else theta.nugget_share * theta.gamma_ref,
            ratios=xp.stack([1 + 0 * theta.ratio_1, theta.ratio_1, theta.ratio_2]),
            rotation=rotation_matrix([theta[name] for name in ANGLES if name in theta]),
        )
        return self.sampled(unit._replace(A=self._coefficient(theta, unit)), theta)

    def _coefficient(self, theta: Theta, unit: Curve) -> Array:
        """A, from whichever amplitude is sampled. `unit` is the curve with A = 1."""
        if "A" in theta:
            return theta.A
        if "B" in theta:
            return theta.B / power_coefficient(theta.H)
        if "sill" in theta:
            return theta.sill / unit.moment(2 * theta.H)
        without_nugget = theta.gamma_ref * (1 - theta.nugget_share) if "nugget_share" in theta else theta.gamma_ref
        return without_nugget / self.sampled(unit, theta).continuous(self.log_reference_lag)
