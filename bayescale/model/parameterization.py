"""How the named parameters become a variogram."""

from typing import NamedTuple

from bayescale.model.variogram_part import ANGLES, Shape
from bayescale.sampling.theta import Theta
from bayescale.theory.arrays import Array, namespace
from bayescale.theory.curve import Curve, Sum
from bayescale.theory.rotation import rotation_matrix
from bayescale.theory.structure import Structure
from bayescale.theory.tool import SampleCurve
from bayescale.theory.variograms import power_coefficient


class Parameterization(NamedTuple):
    """How parameters become a curve. It holds numbers, not a variogram's name, so like variograms share a program."""

    shapes: tuple[Shape, ...]  #: one for each nested structure
    log_reference_lag: Array

    def sampled(self, rock: Curve, theta: Theta) -> SampleCurve:
        """The variogram of the samples, from that of the rock."""
        return rock

    def curve(self, theta: Theta) -> SampleCurve:
        xp = namespace(self, theta)
        rock = Curve(
            structure=self._structure(theta),
            nugget=theta.nugget if "nugget" in theta else theta.nugget_share * theta.gamma_ref,
            ratios=xp.stack([1 + 0 * theta.ratio_1, theta.ratio_1, theta.ratio_2]),
            rotation=rotation_matrix([theta[name] for name in ANGLES if name in theta]),
        )
        return self.sampled(rock, theta)

    def _structure(self, theta: Theta) -> Structure:
        first = self.shapes[0].unit(theta)
        amplitude = self._amplitude(theta, first)
        if len(self.shapes) == 1:
            return first.scaled(amplitude)
        second = self.shapes[1].unit(theta, "_2")
        if "sill_2" in theta:
            return Sum(first.scaled(amplitude), second.scaled(theta.sill_2))
        sill = theta.share_2 * self._amplitude(theta, second)
        return Sum(first.scaled((1 - theta.share_2) * amplitude), second.scaled(sill))

    def _amplitude(self, theta: Theta, unit: Structure) -> Array:
        """What a structure whose own is 1 must be multiplied by, from whichever amplitude is sampled."""
        if "A" in theta:
            return theta.A
        if "B" in theta:
            return theta.B / power_coefficient(theta.H)
        if "sill" in theta:
            return theta.sill / unit.sill
        without_nugget = theta.gamma_ref * (1 - theta.nugget_share) if "nugget_share" in theta else theta.gamma_ref
        return without_nugget / self.sampled(Curve(unit, 0.0, None), theta).continuous(self.log_reference_lag)
