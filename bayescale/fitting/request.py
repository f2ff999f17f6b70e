"""What a fit is asked to do, and the models that the request allows."""

from dataclasses import dataclass, field, replace
from typing import Any

from bayescale.data.layout import Layout
from bayescale.data.measurement import Measurement
from bayescale.data.segments import checked_segment
from bayescale.errors import InputError, choice
from bayescale.fitting.parameters import PARAMETERS, Context, Scales
from bayescale.fitting.spec import ModelSpec, spec_for
from bayescale.scaling.design import lag_range
from bayescale.theory.modes import VARIOGRAMS
from bayescale.theory.subordinators import FAMILIES


@dataclass(frozen=True)
class Request:
    variogram: str = "auto"
    family: str = "auto"
    likelihood: str = "auto"
    lags: tuple[float, float] | None = None
    priors: dict[str, Any] = field(default_factory=dict)
    segment: int | str | None = None
    nugget: bool | None = None
    anisotropy: bool = True
    measurement: Measurement = field(default_factory=Measurement)
    errors: str = "simulated"

    def __post_init__(self) -> None:
        choice("variogram", self.variogram, ("auto", *VARIOGRAMS))
        choice("family", self.family, ("auto", *FAMILIES))
        choice("likelihood", self.likelihood, ("auto", "lags", "field"))
        choice("errors", self.errors, ("simulated", "independent"))
        checked_segment(self.segment)
        object.__setattr__(self, "lags", lag_range(self.lags))
        if not isinstance(self.priors, dict):
            raise InputError("priors is not a dict; give one such as {'H': 'beta(2, 5)', 'lambda_l': 0.1}.")
        for name in self.priors:
            choice("prior name", name, (key for key, parameter in PARAMETERS.items() if parameter.prior))

    def settings(self) -> dict[str, Any]:
        """As the arguments of `fit`."""
        found: dict[str, Any] = {}
        for name, value in vars(self).items():
            found |= value.settings() if isinstance(value, Measurement) else {name: value}
        return found

    def families(self, layout: Layout) -> list[str]:
        one_w = self.segment == "realization" and len(layout.records) == 1
        if one_w and (self.family not in ("auto", "gaussian") or "alpha" in self.priors):
            raise InputError(
                "alpha cannot be learnt from one realization with one W, which only rescales A; give several "
                "records with --group, let W vary with --segment N, or use --family gaussian."
            )
        if self.family != "auto" or one_w:
            return ["gaussian" if one_w else self.family]
        return [name for name, family in FAMILIES.items() if family.alpha_range or "alpha" not in self.priors]

    def specs(self, layout: Layout, family: str, scales: Scales, lags: bool) -> list[ModelSpec]:
        """One for each variogram that the request and its priors allow."""
        specs = []
        refusals = []
        for variogram in VARIOGRAMS if self.variogram == "auto" else [self.variogram]:
            try:
                specs.append(self.spec(layout, variogram, family, scales, lags))
            except InputError as error:
                refusals.append(error)
        if not specs:
            raise refusals[0]
        for name in self.priors:
            if not any(name in spec.present for spec in specs):
                listed = ", ".join(specs[0].present)
                raise InputError(f"This model has no parameter {name}; give priors for: {listed}.")
        return specs

    def spec(self, layout: Layout, variogram: str, family: str, scales: Scales, lags: bool) -> ModelSpec:
        # Without a nugget, repeated points and the very smooth Gaussian modes make the covariance singular.
        needs_nugget = layout.is_points or (not lags and variogram == "tpv-gaussian")
        context = Context(
            variogram=variogram,
            family=family,
            scales=scales,
            lags=lags,
            nugget=needs_nugget if self.nugget is None else self.nugget,
            ratios=layout.dim - 1 if self.anisotropy else 0,
        )
        return spec_for(context, self.priors)

    def with_default_priors(self) -> "Request":
        return replace(self, priors={})
