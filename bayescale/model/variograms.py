"""The variograms by the names that users choose them by, and the sum of two."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from bayescale.errors import InputError, choice
from bayescale.model.classical_variograms import SingleScale
from bayescale.model.part import Default, Parameter, Scales
from bayescale.model.scaling_variograms import PowerLaw, Truncated
from bayescale.model.variogram_part import Shape, VariogramPart
from bayescale.sampling.priors import Prior, lognormal
from bayescale.theory.arrays import Array
from bayescale.theory.forms import FORMS
from bayescale.theory.modes import MODES
from bayescale.theory.variogram_base import Variogram

SCALING = {part.name: part for part in (*map(Truncated, MODES), PowerLaw())}
SINGLE_SCALE = {name: SingleScale(name) for name in FORMS}
VARIOGRAMS: dict[str, VariogramPart] = {**SCALING, **SINGLE_SCALE}
SECOND = "_2"  #: ends the names of a second structure's parameters
_OF_SECOND = ("sill", "length", "nu")


@dataclass(frozen=True)
class TwoStructures(VariogramPart):
    """The sum of any variogram and a classical one, with one anisotropy. Of two such, the first is shorter."""

    first_name: str = "exponential"
    second_name: str = "exponential"

    kind = "nested"
    rows = (
        # The second's share of γ at the lag of `gamma_ref`, less the nugget: the data fix the sum better than either.
        Parameter("share_2", role="second amplitude"),
        Parameter("sill_2", role="second amplitude", unit="variance", calibrated=True),
        Parameter("length_2", unit="length", symbol="second length", meaning="The second length", calibrated=True),
        Parameter("nu_2", symbol="second ν", meaning="The second smoothness, nu_2", calibrated=True),
    )

    @property
    def first(self) -> VariogramPart:
        frame = {name: value for name, value in vars(self).items() if not name.endswith("_name")}
        return replace(VARIOGRAMS[self.first_name], **frame)

    @property
    def second(self) -> SingleScale:
        return SINGLE_SCALE[self.second_name]

    @property
    def name(self) -> str:
        return f"{self.first_name}+{self.second_name}"

    @property
    def label(self) -> str:
        return f"the sum of {self.first.label} and {self.second.label}"

    @property
    def shapes(self) -> tuple[Shape, ...]:
        return self.first.shapes + self.second.shapes

    @property
    def own_rows(self) -> tuple[Parameter, ...]:
        return self.first.rows + self.rows

    @property
    def coefficient(self) -> str:
        return self.first.coefficient

    @property
    def has_h(self) -> bool:
        return self.first.has_h

    @property
    def has_cutoffs(self) -> bool:
        return self.first.has_cutoffs

    @property
    def has_sill(self) -> bool:
        return self.first.has_sill

    @property
    def is_smooth(self) -> bool:
        return self.first.is_smooth and self.second.is_smooth

    @property
    def lengths(self) -> tuple[str, ...]:
        return *self.first.lengths, "length_2"

    @property
    def ordered(self) -> tuple[str, str] | None:
        return self.first.ordered if self.has_h else ("length", "length_2")

    @property
    def unused(self) -> dict[str, Prior]:
        return self.first.unused | {name + SECOND: prior for name, prior in self.second.unused.items()}

    def defaults(self, scales: Scales) -> dict[str, Default]:
        of_second = self.second.defaults(scales)
        found = self.first.defaults(scales) | {
            name + SECOND: of_second[name] for name in _OF_SECOND if name in of_second
        }
        if not self.has_h:
            found["length"] = Default(lognormal(2 * scales.shortest, 2))
        return found | {"share_2": Default(lognormal(0.2, 2), (0, 1))}

    def guesses(self, scales: Scales, priors: Mapping[str, Prior]) -> list[dict[str, float]]:
        """A second structure that is long, and one that is amid the lags."""
        first = self.first.guesses(scales, priors)[0] if self.has_h else {"length": 2 * scales.shortest}
        amid, at_the_end = (guess["length"] for guess in self.second.guesses(scales, priors))
        return [first | {"length_2": at_the_end, "share_2": 0.1}, first | {"length_2": 2 * amid, "share_2": 0.4}]

    def derived(self, structure: Any) -> dict[str, Array]:
        of_both = {"integral_scale": structure.integral_scale} if self.has_sill else {}
        return self.first.derived(structure.first) | of_both | {"sill_2": structure.second.sill}

    def public(self, values: Mapping[str, float]) -> Variogram:
        of_second = {name: values[name + SECOND] for name in _OF_SECOND if name + SECOND in values}
        return self.first.public(values) + self.second.public(of_second)


def variogram_named(name: str, *others: str) -> VariogramPart:
    """One of `VARIOGRAMS`, or two with a + between. A message lists the `others` that the caller would take."""
    if not isinstance(name, str) or "+" not in name:
        return VARIOGRAMS[choice("variogram", name, (*others, *VARIOGRAMS))]
    names = [choice("variogram", part.strip(), VARIOGRAMS) for part in name.split("+")]
    first, second, *more = sorted(names, key=lambda one: one in SINGLE_SCALE)
    if more or second in SCALING:
        raise InputError(
            f"{name} cannot be fitted; give the sum of two variograms, at least one of them {', '.join(SINGLE_SCALE)}."
        )
    return TwoStructures(first, second)
