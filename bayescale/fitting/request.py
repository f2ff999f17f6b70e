"""What a fit is asked to do, and the models that the request allows."""

from dataclasses import dataclass, field, replace
from typing import Any

from bayescale.data.frame import planes
from bayescale.data.layout import Layout
from bayescale.data.measurement import Measurement
from bayescale.data.segments import checked_segment
from bayescale.errors import InputError, choice, positive
from bayescale.fitting.parameters import ANGLES, PARAMETERS, PLAIN, RATIOS, Context, Parts, Scales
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
    anisotropy: bool | str = True
    measurement: Measurement = field(default_factory=Measurement)
    errors: str = "simulated"
    tool: str | float = "auto"
    published_range: bool = False  #: of H, for the analyses that follow the papers; `fit` has no such argument

    def __post_init__(self) -> None:
        choice("variogram", self.variogram, ("auto", *VARIOGRAMS))
        choice("family", self.family, ("auto", *FAMILIES))
        choice("likelihood", self.likelihood, ("auto", "lags", "field"))
        choice("errors", self.errors, ("simulated", "independent"))
        checked_segment(self.segment)
        if isinstance(self.anisotropy, str) and self.anisotropy != "rotated":
            raise InputError(f"anisotropy is {self.anisotropy!r}; give True, False or 'rotated'.")
        object.__setattr__(self, "lags", lag_range(self.lags))
        if not isinstance(self.priors, dict):
            raise InputError("priors is not a dict; give one such as {'H': 'beta(2, 5)', 'lambda_l': 0.1}.")
        for name in self.priors:
            choice("prior name", name, (key for key, parameter in PARAMETERS.items() if parameter.prior))
        self._check_tool()
        if "lambda_w" in self.priors and self.segment is not None:
            raise InputError("segment gives W no memory, and a prior for lambda_w gives it one; leave one of them out.")

    def _check_tool(self) -> None:
        if isinstance(self.tool, str):
            if self.tool not in ("auto", "none", "fitted"):
                raise InputError(f"tool is {self.tool!r}; give 'auto', 'none', 'fitted' or the response's length.")
            return
        object.__setattr__(self, "tool", positive("tool", self.tool))
        if "tool_length" in self.priors:
            raise InputError("tool fixes tool_length, which has a prior too; leave one of them out.")

    @property
    def asks_for_nugget(self) -> bool:
        return bool(self.nugget) or "nugget" in self.priors or "nugget_share" in self.priors

    @property
    def rotated(self) -> bool:
        """A prior for an angle asks for it too."""
        return self.anisotropy == "rotated" or (bool(self.anisotropy) and any(name in self.priors for name in ANGLES))

    def settings(self) -> dict[str, Any]:
        """As the arguments of `fit`."""
        found: dict[str, Any] = {}
        for name, value in vars(self).items():
            found |= value.settings() if isinstance(value, Measurement) else {name: value}
        del found["published_range"]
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
        needs_w = "alpha" in self.priors or "lambda_w" in self.priors
        return [name for name, family in FAMILIES.items() if family.alpha_range or not needs_w]

    def specs(self, layout: Layout, family: str, scales: Scales, lags: bool, parts: Parts = PLAIN) -> list[ModelSpec]:
        """One for each variogram that the request and its priors allow."""
        specs = []
        refusals = []
        for variogram in VARIOGRAMS if self.variogram == "auto" else [self.variogram]:
            try:
                specs.append(self.spec(layout, variogram, family, scales, lags, parts))
            except InputError as error:
                refusals.append(error)
        if not specs:
            raise refusals[0]
        for name in self.priors:
            if not any(name in spec.present for spec in specs):
                listed = ", ".join(specs[0].present)
                raise InputError(f"This model has no parameter {name}; give priors for: {listed}.")
        return specs

    def spec(
        self, layout: Layout, variogram: str, family: str, scales: Scales, lags: bool, parts: Parts = PLAIN
    ) -> ModelSpec:
        # Without a nugget, repeated points and the very smooth Gaussian modes make the covariance singular.
        is_noisy = parts.tool and not parts.doubtful_tool  # noise would have removed the doubt
        needs_nugget = layout.is_points or is_noisy or (not lags and variogram == "tpv-gaussian")
        context = Context(
            variogram=variogram,
            family=family,
            scales=scales,
            lags=lags,
            nugget=needs_nugget if self.nugget is None else self.nugget,
            ratios=layout.dim - 1 if self.anisotropy else 0,
            angles=len(planes(layout.dim)) if self.rotated else 0,
            longest_first=self.rotated and not any(name in self.priors for name in (*RATIOS, *ANGLES)),
            parts=parts,
            published_range=self.published_range,
        )
        known_length = {} if isinstance(self.tool, str) else {"tool_length": self.tool}
        return spec_for(context, self.priors | known_length)

    def with_default_priors(self) -> "Request":
        return replace(self, priors={}, anisotropy="rotated" if self.rotated else self.anisotropy)
