"""The kinds of part, the table of all their parameters, and the priors of a model."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from bayescale.errors import InputError
from bayescale.model.classical_variograms import SingleScale
from bayescale.model.means import ConstantMean, Mean
from bayescale.model.measurements import Direct, KnownErrors, Tool
from bayescale.model.part import Default, Parameter, Part, Scales
from bayescale.model.scaling_variograms import CUTOFFS, PowerLaw, Truncated
from bayescale.model.statistics import Lags, Values
from bayescale.model.variogram_part import ANGLES, RATIOS, VariogramPart
from bayescale.model.variograms import TwoStructures
from bayescale.model.w import ConstantW, MemoryW, SegmentW
from bayescale.model.warps import NoWarp, Warp
from bayescale.sampling.priors import Prior, fixed, parse_prior


class Parts(NamedTuple):
    variogram: VariogramPart
    w: ConstantW = ConstantW()
    measurement: Direct = Direct()
    statistic: Values = Values()
    warp: NoWarp = NoWarp()
    mean: ConstantMean = ConstantMean()


_EVERY_KIND = (
    *(PowerLaw, Truncated, SingleScale, TwoStructures),
    *(ConstantW, SegmentW, MemoryW, Direct, KnownErrors, Tool),
    *(Values, Lags, NoWarp, Warp, ConstantMean, Mean),
)
#: By the name that a saved fit has for each.
PART_KINDS: dict[str, type[Part]] = {part.kind: part for part in _EVERY_KIND}
#: The sampler's first coordinates. Their order decides what a seed gives, and identifies a saved study.
_FIRST_SAMPLED = (
    *("H", *CUTOFFS, "gamma_ref", "A", "sill", "B", "nugget_share", "nugget", "alpha", "tau", "kappa", *RATIOS),
    *("tool_length", "noise_filter", "lambda_w", *ANGLES),
)
#: Summaries start with these, and go on in the order of the table.
_FIRST_SHOWN = (
    *("H", "H_within", "H_between", *CUTOFFS, "length", "nu", "length_2", "nu_2", "tool_length", "alpha", "lambda_w"),
    *("B", "A", "sill", "sill_2", "integral_scale", "nugget", "noise_filter", *RATIOS, *ANGLES),
)
_ROWS = {row.name: row for part in _EVERY_KIND for row in part.rows}
PARAMETERS = {name: _ROWS[name] for name in (*_FIRST_SAMPLED, *_ROWS)}


def in_summary_order(names: Collection[str]) -> list[str]:
    """A user's own come last."""
    return [name for name in dict.fromkeys((*_FIRST_SHOWN, *PARAMETERS, *names)) if name in names]


def _defaults(parts: Parts, scales: Scales) -> dict[str, Default]:
    found: dict[str, Default] = {}
    for part in parts:
        known = {row.name for row in part.own_rows} | set(found)
        found |= {name: default for name, default in part.defaults(scales).items() if name in known}
    return found


def _chosen_for_roles(given: Collection[str]) -> tuple[str, str, str]:
    """The amplitude, the noise and any second amplitude that are sampled: the user's, or else shares of `gamma_ref`."""
    amplitudes = [name for name, parameter in PARAMETERS.items() if parameter.role == "amplitude" and name in given]
    if len(amplitudes) > 1:
        raise InputError(f"{' and '.join(amplitudes)} all set the amplitude; give a prior for one of them.")
    amplitude = amplitudes[0] if amplitudes else "gamma_ref"
    noise = "nugget_share" if amplitude == "gamma_ref" and "nugget" not in given else "nugget"
    return amplitude, noise, "share_2" if amplitude == "gamma_ref" and "sill_2" not in given else "sill_2"


def _checked_prior(parameter: Parameter, given: Any, least: float, most: float) -> Prior:
    prior = parse_prior(parameter.name, given).within(parameter.name, least, most)
    if prior.fixed and not parameter.closed and not least < (value := prior.arguments[0]) < most:
        raise InputError(f"{parameter.name} is fixed at {value:g}; give a value between {least:g} and {most:g}.")
    return prior


def with_absent(priors: Mapping[str, Prior]) -> dict[str, Prior]:
    """In the sampler's order, with each parameter that they lack held where it has no effect."""
    roles_taken = {PARAMETERS[name].role for name in priors} - {""}
    found = {}
    for name, parameter in PARAMETERS.items():
        if name in priors:
            found[name] = priors[name]
        elif parameter.absent is not None and parameter.role not in roles_taken:
            found[name] = fixed(parameter.absent)
    return found


def priors_for(parts: Parts, scales: Scales, given: Mapping[str, Any]) -> tuple[dict[str, Prior], tuple[str, ...]]:
    """A prior for every coordinate, and the names of those that the model has. One in `given` replaces a default."""
    defaults = _defaults(parts, scales)
    variogram = parts.variogram
    amplitude, noise, second_amplitude = _chosen_for_roles(given)
    if amplitude not in defaults:
        raise InputError(
            f"The {variogram.name} variogram has no {amplitude}; give a prior for {variogram.coefficient} or gamma_ref "
            "instead."
        )
    own = {}
    for name, parameter in PARAMETERS.items():
        if name in defaults and (not parameter.role or name in (amplitude, noise, second_amplitude)):
            own[name] = _checked_prior(parameter, given.get(name, defaults[name].prior), *defaults[name].limits)
    priors = with_absent({noise: fixed(0)} | variogram.unused | own)
    if variogram.has_h and priors["lambda_l"].support[1] == 0 and not parts.measurement.blurs:
        # The variance at a point needs H > 0 then.
        priors["H"] = _checked_prior(PARAMETERS["H"], priors["H"], 0, defaults["H"].limits[1])
    for pair in {CUTOFFS, variogram.ordered or CUTOFFS}:
        priors |= _in_order(priors, *pair)
    return priors, tuple(own)


def _in_order(priors: Mapping[str, Prior], first: str, second: str) -> dict[str, Prior]:
    lower, upper = priors[first], priors[second]
    if lower.support[0] >= upper.support[1]:
        raise InputError(f"The priors put {first} above {second}; lower the first or raise the second.")
    return {first: lower.within(first, 0, upper.support[1]), second: upper.within(second, lower.support[0], math.inf)}
