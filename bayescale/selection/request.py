"""What a fit is asked to do, and the models that the request allows."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bayescale.data.frame import planes
from bayescale.data.layout import Layout
from bayescale.data.segments import Segment, checked_segment
from bayescale.errors import InputError, choice, positive, whole
from bayescale.model.means import ConstantMean
from bayescale.model.measurements import Direct
from bayescale.model.model import Model, model_of
from bayescale.model.parameters import PARAMETERS, Parts
from bayescale.model.part import Scales
from bayescale.model.scaling_variograms import CUTOFFS
from bayescale.model.statistics import Values
from bayescale.model.variogram_part import ANGLES, RATIOS
from bayescale.model.variograms import SCALING, SINGLE_SCALE, variogram_named
from bayescale.model.w import w_for
from bayescale.model.warps import NoWarp
from bayescale.sampling.priors import lognormal, parse_prior
from bayescale.scaling.design import lag_range
from bayescale.theory.forms import GREATEST_NU
from bayescale.theory.subordinators import FAMILIES, GAUSSIAN

_INTERNAL = ("published_range", "turned")
#: Below a ν of 1, Matérn's variogram is itself a scaling one, with H = ν. So only a smoother one stands for one scale.
_SMOOTH_NU = lognormal(2, 1).within("nu", 1, GREATEST_NU)


class Context(NamedTuple):
    """What is settled about the data before any variogram is fitted, and so is common to all the candidates."""

    layout: Layout
    scales: Scales
    statistic: Values = Values()
    measurement: Direct = Direct()  #: with no nugget yet
    segment: Segment = None  #: in samples
    has_memory: bool = False  #: in any W that varies
    warp: NoWarp = NoWarp()
    mean: ConstantMean = ConstantMean()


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
    coarsen: int = 1
    errors: str = "simulated"
    tool: str | float = "auto"
    warp: str = "none"  #: as in the papers; `fit` asks for "auto"
    mean: ConstantMean = ConstantMean()  # noqa: RUF009  (it is frozen)
    published_range: bool = False  #: of H, for the analyses that follow the papers; `fit` has no such argument
    turned: bool = False  #: whether the data have shown a rotation, which the anisotropy "auto" then takes

    def __post_init__(self) -> None:
        if self.variogram != "auto":
            object.__setattr__(self, "variogram", variogram_named(self.variogram, "auto").name)
        choice("family", self.family, ("auto", *FAMILIES))
        choice("likelihood", self.likelihood, ("auto", "lags", "field"))
        choice("errors", self.errors, ("simulated", "independent"))
        choice("warp", self.warp, ("auto", "none", "fitted"))
        checked_segment(self.segment)
        whole("coarsen", self.coarsen)
        if isinstance(self.anisotropy, str) and self.anisotropy not in ("auto", "rotated"):
            raise InputError(f"anisotropy is {self.anisotropy!r}; give 'auto', True, False or 'rotated'.")
        object.__setattr__(self, "lags", lag_range(self.lags))
        if not isinstance(self.priors, dict):
            raise InputError("priors is not a dict; give one such as {'H': 'beta(2, 5)', 'lambda_l': 0.1}.")
        for name in self.priors:
            choice("prior name", name, (key for key, parameter in PARAMETERS.items() if not parameter.derived))
        self._check_tool()
        if "lambda_w" in self.priors and self.segment is not None:
            raise InputError("segment gives W no memory, and a prior for lambda_w gives it one; leave one of them out.")
        if self.warp == "fitted" and self.gives_variogram:
            raise InputError(
                "A variogram that is wholly given is of the values as they are; leave out warp, or free it."
            )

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
    def gives_variogram(self) -> bool:
        """Whether the priors fix its amplitude and its shape."""
        fixed = {name for name, prior in self.priors.items() if parse_prior(name, prior).fixed}
        has_amplitude = any(PARAMETERS[name].role == "amplitude" for name in fixed)
        if self.variogram == "auto":
            return has_amplitude and "H" in fixed and ("B" in fixed or fixed.issuperset(CUTOFFS))
        defaults = variogram_named(self.variogram).defaults(Scales(1.0, 1.0, 1.0))
        has_second_amplitude = "sill_2" not in defaults or not fixed.isdisjoint(("sill_2", "share_2"))
        of_shape = {name for name in defaults if not PARAMETERS[name].role}
        return has_amplitude and has_second_amplitude and fixed >= of_shape

    @property
    def classical_forms(self) -> list[str]:
        """Of the variogram's structures, if it is named and has no H."""
        names = self.variogram.split("+")
        return names if names[0] in SINGLE_SCALE else []

    @property
    def seeks_verdict(self) -> bool:
        """Whether single-scale variograms are weighed too. To fix H is to take scaling for granted."""
        return self.variogram == "auto" and not ("H" in self.priors and parse_prior("H", self.priors["H"]).fixed)

    @property
    def may_turn(self) -> bool:
        """Whether a rotation is left to the data. It would change the meaning of a ratio that the user has given."""
        is_open = not (self.rotated or self.gives_variogram or any(name in self.priors for name in RATIOS))
        return self.anisotropy == "auto" and is_open

    @property
    def rotated(self) -> bool:
        """A prior for an angle asks for it too."""
        has_angles = bool(self.anisotropy) and any(name in self.priors for name in ANGLES)
        return self.anisotropy == "rotated" or self.turned or has_angles

    def settings(self) -> dict[str, Any]:
        """As the arguments of `fit`."""
        return {name: value for name, value in vars(self).items() if name not in _INTERNAL} | self.mean.settings()

    def families(self, layout: Layout) -> list[str]:
        one_w = self.segment == "realization" and len(layout.records) == 1
        if one_w and (self.family not in ("auto", GAUSSIAN) or "alpha" in self.priors):
            raise InputError(
                "alpha cannot be learnt from one realization with one W, which only rescales A; give several "
                "records with --group, let W vary with --segment N, or use --family gaussian."
            )
        if self.family != "auto" or one_w:
            return [GAUSSIAN if one_w else self.family]
        needs_w = "alpha" in self.priors or "lambda_w" in self.priors
        return [name for name, family in FAMILIES.items() if family.varies or not needs_w]

    def models(self, context: Context, family: str) -> list[Model]:
        """One for each variogram that the request and its priors allow."""
        models = []
        refusals = []
        for variogram in SCALING if self.variogram == "auto" else [self.variogram]:
            try:
                models.append(self.model(context, variogram, family))
            except InputError as error:
                refusals.append(error)
        if not models:
            raise refusals[0]
        for name in self.priors:
            is_of_rivals = self.seeks_verdict and name in ("length", "nu")
            if not (is_of_rivals or any(name in model.present for model in models)):
                listed = ", ".join(models[0].present)
                raise InputError(f"This model has no parameter {name}; give priors for: {listed}.")
        return models

    def single_scale_models(self, context: Context, family: str) -> list[Model]:
        """The rivals of scaling."""
        if not self.seeks_verdict:
            return []
        priors = {"nu": _SMOOTH_NU} | {name: prior for name, prior in self.priors.items() if name not in ("A", "B")}
        return [replace(self, priors=priors).model(context, name, family) for name in SINGLE_SCALE]

    def model(self, context: Context, variogram: str, family: str) -> Model:
        layout = context.layout
        rock = replace(
            variogram_named(variogram),
            ratios=layout.dim - 1 if self.anisotropy else 0,
            angles=len(planes(layout.dim)) if self.rotated else 0,
            longest_first=self.rotated and not any(name in self.priors for name in (*RATIOS, *ANGLES)),
            published_range=self.published_range,
        )
        # Without a nugget, repeated points and very smooth modes make the values' covariance singular.
        may_be_singular = layout.is_points or (rock.is_smooth and not context.statistic.of_lags)
        # A low H can mimic a nugget, and a classical variogram cannot, so that would be handicapped without one.
        by_default = self.nugget is None and (may_be_singular or context.measurement.is_noisy or not rock.has_h)
        measurement = replace(context.measurement, nugget=self.asks_for_nugget or by_default)
        w = w_for(family, context.segment, context.has_memory)
        parts = Parts(rock, w, measurement, context.statistic, context.warp, context.mean)
        known_length = {} if isinstance(self.tool, str) else {"tool_length": self.tool}
        return model_of(parts, context.scales, self.priors | known_length)

    def with_default_priors(self) -> "Request":
        return replace(self, priors={}, anisotropy="rotated" if self.rotated else self.anisotropy)


def request_for(parts: Parts, priors: dict[str, Any], coarsen: int = 1, lags: Any = None) -> Request:
    """One whose only candidate has these parts. A memory and a rotation are asked for by their `priors`."""
    variogram, w, measurement, statistic, warp, mean = parts
    segment = w.segment // coarsen if w.segment else "realization"
    return Request(
        variogram=variogram.name,
        family=w.family,
        likelihood=statistic.kind,
        lags=lags,
        priors=priors,
        segment=segment if w.varies and not w.has_memory else None,
        nugget=measurement.nugget,
        anisotropy=variogram.ratios > 0,
        coarsen=coarsen,
        tool="fitted" if measurement.blurs else "none",
        warp="fitted" if warp.bends else "none",
        mean=mean.as_asked(),
    )
