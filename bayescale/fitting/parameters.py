"""The table of parameters. All that is known of each is declared here, and all other code asks by name."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayescale.errors import InputError
from bayescale.sampling.priors import Prior, fixed, lognormal, parse_prior, uniform
from bayescale.sampling.theta import ANGLE, POSITIVE, SIGNED, Transform
from bayescale.theory.curve import LEAST_H
from bayescale.theory.modes import MODES, modes_of
from bayescale.theory.subordinators import FAMILIES

#: The first stays below the second.
CUTOFFS = ("lambda_l", "lambda_u")
RATIOS = ("ratio_1", "ratio_2")
ANGLES = ("angle_1", "angle_2", "angle_3")
TOOL_PARAMETERS = ("tool_length", "noise_filter")


class Scales(NamedTuple):
    """What the default priors know of the data."""

    shortest: float  #: the lag of `gamma_ref`: the data know γ best there, so the posterior is least curved
    longest: float
    gamma_ref: float
    step: float = math.nan  #: between the samples of a log
    resolution: float = math.nan  #: the length of the means that are fitted
    extent: float = math.nan


class Parts(NamedTuple):
    """What a log's model has beside the rock."""

    tool: bool = False
    memory: bool = False  #: in W
    doubtful_tool: bool = False  #: whether the smoothing may as well be the rock's own


PLAIN = Parts()


class Context(NamedTuple):
    """What decides which parameters a model has, and their ranges and default priors."""

    variogram: str
    family: str
    scales: Scales
    lags: bool = False  #: whether the likelihood is that of the lags
    nugget: bool = False
    ratios: int = 0  #: how many axes have their own length ratio
    angles: int = 0  #: how many turn those axes
    longest_first: bool = False  #: whether the first of the turned axes is the longest, so that they have one order
    parts: Parts = PLAIN
    published_range: bool = False  #: whether H is kept above 0, as in the papers

    @property
    def has_cutoffs(self) -> bool:
        return self.variogram != "power"

    @property
    def hurst_range(self) -> tuple[float, float]:
        """The integral over the modes converges only for 2H < p. With no cutoffs, it needs H > 0 too."""
        least = LEAST_H if self.has_cutoffs and not self.published_range else 0
        return least, MODES[modes_of(self.variogram)].p / 2

    @property
    def alpha_range(self) -> tuple[float, float]:
        return FAMILIES[self.family].alpha_range or (2, 2)


@dataclass(frozen=True)
class Parameter:
    name: str
    #: The default. A quantity that has none is never sampled, only derived from the others.
    prior: Callable[[Context], Prior] | None
    transform: Transform = POSITIVE
    limits: Callable[[Context], tuple[float, float]] = lambda context: (0, math.inf)
    closed: bool = False  #: whether it may be fixed at one of its limits
    applies: Callable[[Context], bool] = lambda context: True  #: whether a model has it
    #: Where it has no effect. It is held there in a model that lacks it, and in a fit saved before it existed.
    absent: float | None = None
    rare: bool = False  #: whether a model that lacks it has no coordinate for it, and so pays nothing for it
    #: Parameters with one role say the same thing in different ways. One is sampled, and the rest are derived.
    role: str = ""
    start: float | None = None  #: for the search for the mode, in place of the prior's median
    unit: str = ""  #: "length", "variance", "coefficient", or the unit itself
    symbol: str = ""  #: its name in figures. A parameter that has one gets a panel and a trace in the report
    meaning: str = ""  #: its name in the report's table of what to quote
    calibrated: bool = False  #: whether `calibrate` measures its coverage
    exponent: bool = False  #: a pure number of order 1, which has no scale
    nuisance: bool = False  #: of the likelihood, not of the field

    @property
    def relative_error(self) -> bool:
        """Whether its errors are told as ratios, not as differences."""
        return self.transform.logarithmic and not self.exponent


def _lower_cutoff_prior(context: Context) -> Prior:
    """Behind a tool, the smoothing is more likely the tool's. The upper tail still lets it be the rock's."""
    scales = context.scales
    if not context.parts.tool:
        return lognormal(scales.shortest / 2, 2)
    return (
        lognormal(scales.resolution / 8, 2) if context.parts.doubtful_tool else lognormal(scales.resolution / 16, 1.2)
    )


def _tool_prior(context: Context) -> Prior:
    """The resolution is read from the bend that the tool makes, and is seldom out by a factor of two.

    A tool in doubt has about the prior of the lower cutoff that would smooth as much. Both are wide, so that
    the posterior reaches the ends where either does all the smoothing.
    """
    resolution = context.scales.resolution
    return lognormal(resolution / 5, 2) if context.parts.doubtful_tool else lognormal(resolution, 0.6)


def _nugget_share_prior(context: Context) -> Prior:
    """A tool's noise may be next to nothing, or most of what a neutron log shows at its finest scale."""
    return Prior("beta", (0.5, 2.0)) if context.parts.tool else lognormal(0.02, 3)


def _ratio_prior(context: Context) -> Prior:
    return lognormal(1, 2).within("ratio", 0, 1) if context.longest_first else lognormal(1, 2)


def _angle(number: int, meaning: str) -> Parameter:
    """A prior that spans the period has no ends: the search for the mode moves its range to lie about the mode."""
    return Parameter(
        f"angle_{number}",
        prior=lambda context: uniform(-90, 90),
        transform=ANGLE,
        limits=lambda context: (-math.inf, math.inf),
        applies=lambda context: context.angles >= number,
        rare=True,
        unit="degrees",
        meaning=meaning,
        calibrated=True,
    )


# A lognormal prior with a sigma of 2 spans a factor of 50 either way (95%), and one with 3 a factor of 360.
# The order is that of the sampler's coordinates, so a change to it changes what a seed gives. Add at the end.
_TABLE = (
    Parameter(
        "H",
        prior=lambda context: uniform(*context.hurst_range),
        transform=SIGNED,
        limits=lambda context: context.hurst_range,
        symbol="Hurst exponent H",
        meaning="Hurst exponent, H",
        calibrated=True,
        exponent=True,
    ),
    Parameter(
        "lambda_l",
        prior=_lower_cutoff_prior,
        closed=True,
        applies=lambda context: context.has_cutoffs,
        absent=0,
        unit="length",
        symbol="lower cutoff λl",
        meaning="Lower cutoff, lambda_l",
        calibrated=True,
    ),
    Parameter(
        "lambda_u",
        prior=lambda context: lognormal(context.scales.longest / 2, 2),
        applies=lambda context: context.has_cutoffs,
        absent=math.inf,
        unit="length",
        symbol="upper cutoff λu",
        meaning="Upper cutoff, lambda_u",
        calibrated=True,
    ),
    Parameter(
        "gamma_ref",
        prior=lambda context: lognormal(context.scales.gamma_ref, 3),
        role="amplitude",
        unit="variance",
    ),
    Parameter(
        "A",
        prior=lambda context: lognormal(context.scales.gamma_ref, 3),
        role="amplitude",
        unit="coefficient",
        calibrated=True,
    ),
    Parameter(
        "sill",
        prior=lambda context: lognormal(context.scales.gamma_ref, 3),
        applies=lambda context: context.has_cutoffs,
        role="amplitude",
        unit="variance",
    ),
    Parameter(
        "B",
        prior=lambda context: lognormal(context.scales.gamma_ref, 3),
        applies=lambda context: not context.has_cutoffs,
        role="amplitude",
        unit="coefficient",
        calibrated=True,
    ),
    Parameter("integral_scale", prior=None, unit="length"),
    # The nugget over `gamma_ref`: the data fix their sum far better than either part.
    Parameter(
        "nugget_share",
        prior=_nugget_share_prior,
        limits=lambda context: (0, 1),
        closed=True,
        applies=lambda context: context.nugget,
        absent=0,
        role="noise",
    ),
    Parameter(
        "nugget",
        prior=lambda context: lognormal(0.02 * context.scales.gamma_ref, 3),
        closed=True,
        applies=lambda context: context.nugget,
        absent=0,
        role="noise",
        unit="variance",
        calibrated=True,
    ),
    Parameter(
        "alpha",
        prior=lambda context: uniform(0.5, 2),  # the range that every family has
        limits=lambda context: context.alpha_range,
        closed=True,
        applies=lambda context: FAMILIES[context.family].alpha_range is not None,
        absent=2,
        start=1.7,  # near the Gaussian limit, but with a slope to follow
        symbol="subordinator's α",
        meaning="Subordinator's alpha",
        calibrated=True,
        exponent=True,
    ),
    # The variogram's relative misfit. Its prior is well under any sampling error, so a true model keeps its width.
    Parameter(
        "tau",
        prior=lambda context: lognormal(0.0003, 2.5),
        closed=True,
        applies=lambda context: context.lags,
        absent=0,
        start=0.1,  # a large misfit smooths the surface while the search is far from the mode
        nuisance=True,
    ),
    # The scale of the whitened increments.
    Parameter(
        "kappa",
        prior=lambda context: lognormal(1, 5),
        applies=lambda context: context.lags,
        absent=1,
        nuisance=True,
    ),
    Parameter(
        "ratio_1",
        prior=_ratio_prior,
        applies=lambda context: context.ratios > 0,
        absent=1,
        meaning="Length ratio, second axis to first",
        calibrated=True,
    ),
    Parameter(
        "ratio_2",
        prior=_ratio_prior,
        applies=lambda context: context.ratios > 1,
        absent=1,
        meaning="Length ratio, third axis to first",
        calibrated=True,
    ),
    Parameter(
        "tool_length",
        prior=_tool_prior,
        applies=lambda context: context.parts.tool,
        absent=0,
        unit="length",
        symbol="tool's length",
        meaning="Tool's length",
        calibrated=True,
    ),
    # The length of the filter that the noise has been through, over `tool_length`, which includes that filter.
    # Only the lags within one mean show it.
    Parameter(
        "noise_filter",
        prior=lambda context: Prior("beta", (2.0, 2.0)),
        limits=lambda context: (0, 1),
        closed=True,
        applies=lambda context: context.parts.tool and context.nugget and context.lags,
        absent=0,
        exponent=True,
        nuisance=True,
    ),
    Parameter(
        "lambda_w",
        prior=lambda context: lognormal(context.scales.extent / 8, 1.5),
        applies=lambda context: context.parts.memory and FAMILIES[context.family].alpha_range is not None,
        absent=0,
        unit="length",
        symbol="memory of W, λw",
        meaning="Memory of W, lambda_w",
        calibrated=True,
    ),
    _angle(1, "Turn of the first axis, from x toward y"),
    _angle(2, "Tilt about y, from z toward x"),
    _angle(3, "Tilt about x, from y toward z"),
    # The papers' slopes of ln S¹ against ln lag. They are of the log as it was recorded, and neither is H.
    Parameter("H_within", prior=None, exponent=True),
    Parameter("H_between", prior=None, exponent=True),
)
PARAMETERS = {parameter.name: parameter for parameter in _TABLE}

#: Summaries start with these, and go on in the order of the table.
_LEADING = (
    *("H", "H_within", "H_between", "lambda_l", "lambda_u", "tool_length", "alpha", "lambda_w"),
    *("B", "A", "sill", "integral_scale", "nugget", "noise_filter", *RATIOS, *ANGLES),
)


def in_summary_order(names: Collection[str]) -> list[str]:
    return [name for name in dict.fromkeys((*_LEADING, *PARAMETERS)) if name in names]


def _chosen_for_roles(context: Context, given: Collection[str]) -> set[str]:
    """The amplitude and the noise that are sampled: those that the user has priors for, or else the defaults."""
    amplitudes = [name for name, parameter in PARAMETERS.items() if parameter.role == "amplitude" and name in given]
    if len(amplitudes) > 1:
        raise InputError(f"{' and '.join(amplitudes)} all set the amplitude; give a prior for one of them.")
    amplitude = amplitudes[0] if amplitudes else "gamma_ref"
    if not PARAMETERS[amplitude].applies(context):
        raise InputError(
            f"The {context.variogram} variogram has no {amplitude}; give a prior for A or gamma_ref instead."
        )
    noise = "nugget_share" if amplitude == "gamma_ref" and "nugget" not in given else "nugget"
    return {amplitude, noise}


def _held_absent(parameter: Parameter) -> Prior:
    if parameter.absent is None:
        raise ValueError(f"Some models lack {parameter.name}, so the table must give its `absent` value.")
    return fixed(parameter.absent)


def _checked_prior(parameter: Parameter, context: Context, given: Any) -> Prior:
    least, most = parameter.limits(context)
    prior = parse_prior(parameter.name, given).within(parameter.name, least, most)
    if prior.fixed and not parameter.closed and not least < (value := prior.arguments[0]) < most:
        raise InputError(f"{parameter.name} is fixed at {value:g}; give a value between {least:g} and {most:g}.")
    return prior


def priors_for(context: Context, given: Mapping[str, Any]) -> tuple[dict[str, Prior], tuple[str, ...]]:
    """A prior for every coordinate, and the names of those that the model has.

    The defaults scale with the data. A prior in `given` replaces one, and one for the noise asks for a nugget.
    """
    chosen = _chosen_for_roles(context, given)
    if any(PARAMETERS[name].role == "noise" and name in given for name in chosen):
        context = context._replace(nugget=True)
    priors = {}
    present = []
    for name, parameter in PARAMETERS.items():
        if parameter.prior is None or (parameter.role and name not in chosen):
            continue
        if parameter.applies(context):
            priors[name] = _checked_prior(parameter, context, given.get(name, parameter.prior(context)))
            present.append(name)
        elif not parameter.rare:
            priors[name] = _held_absent(parameter)
    lower, upper = (priors[name] for name in CUTOFFS)
    if lower.support[0] >= upper.support[1]:
        raise InputError("The priors put lambda_l above lambda_u; lower the first or raise the second.")
    if context.has_cutoffs and lower.support[1] == 0 and not context.parts.tool:  # the variance needs H > 0 then
        priors["H"] = _checked_prior(PARAMETERS["H"], context._replace(published_range=True), priors["H"])
    priors["lambda_l"] = lower.within("lambda_l", 0, upper.support[1])
    priors["lambda_u"] = upper.within("lambda_u", lower.support[0], math.inf)
    return priors, tuple(present)


def completed(saved: Mapping[str, Prior]) -> dict[str, Prior]:
    """A saved fit's priors, with every parameter that is newer than the fit held where it has no effect."""
    priors = {}
    for name, parameter in PARAMETERS.items():
        if name in saved:
            priors[name] = saved[name]
        elif parameter.prior is not None and not (parameter.role or parameter.rare):
            priors[name] = _held_absent(parameter)
    return priors
