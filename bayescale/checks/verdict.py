"""Whether the data show scaling, or one scale, or cannot tell; and how far that rests on the priors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayescale.data.field import Field
from bayescale.data.frame import Frame
from bayescale.digits import significant
from bayescale.findings import Finding
from bayescale.likelihood.emulator import neighbour_lags
from bayescale.model.model import Model
from bayescale.runtime import thread_map
from bayescale.sampling.theta import Theta
from bayescale.selection.candidates import Candidate
from bayescale.selection.selection import Selection
from bayescale.selection.weighing import Weighed, log_bayes_factor, log_shares
from bayescale.theory.evidence import CLEAR_EVIDENCE

SCALING = "scaling"
ONE_SCALE = "one scale"
UNDECIDED = "undecided"
#: The record of a fit that has none, since its variogram was named or it was saved by an earlier release.
NO_VERDICT: dict[str, Any] = {
    **dict.fromkeys(["verdict", "log_bayes_factor", "under_other_priors", "scales"]),
    "text": "",
    "candidates": [],
    "ml": [],
}
#: Other priors for the lengths: the factors on their medians, and on the standard deviations of their logarithms.
_OTHER_PRIORS = ((10.0, 1.0), (0.1, 1.0), (1.0, 2.0), (1.0, 0.5))
_DRAWS = 400
_DECADE = 10


def _word_for(factor: float) -> str:
    return SCALING if factor > CLEAR_EVIDENCE else ONE_SCALE if factor < -CLEAR_EVIDENCE else UNDECIDED


def _with_other_priors(model: Model, shift: float, widening: float) -> Model:
    """A prior that is not lognormal is a user's own, and stays."""
    changed = {}
    for name in model.variogram.lengths:
        prior = model.priors[name]
        if prior.kind == "lognormal":
            median, sigma = prior.arguments
            changed[name] = replace(prior, arguments=(median * shift, sigma * widening))
    return model.with_priors(changed)


def _under_other_priors(one: Weighed) -> np.ndarray:
    """Its log evidence under each, by reweighting its draws."""
    models = [one.model, *(_with_other_priors(one.model, *how) for how in _OTHER_PRIORS)]
    with np.errstate(all="ignore"):
        log_priors = np.array([model.space(one.draws.u)[1] for model in models])
        changes = np.nan_to_num(log_priors[1:] - log_priors[0], nan=-np.inf)
    log_weights = special.log_softmax(one.draws.log_weights)
    return np.asarray(one.draws.log_evidence + special.logsumexp(log_weights + changes, 1))


def _lags_seen(selection: Selection, frame: Frame) -> tuple[float, float]:
    """The least and the greatest that the likelihood knows of, as lengths along the first axis."""
    layout = selection.best.prepared.layout
    design = selection.design
    if design is not None and selection.context.statistic.of_lags:
        lags = (
            design.lags if layout.dim == 1 else design.weights @ np.linalg.norm(frame.isotropic(design.nodes), axis=1)
        )
        return float(lags.min()), float(lags.max())
    nearest = np.linalg.norm(frame.isotropic(neighbour_lags(layout, frame)), axis=1)
    return float(np.median(nearest)), frame.diameter(layout.extents) / 2


def _scaling_range(model: Model, medians: Theta, seen: tuple[float, float]) -> tuple[float, float]:
    """Those lags that lie between the cutoffs, and beyond any tool."""
    least = max(seen[0], float(medians.lambda_l), float(medians.tool_length))
    with np.errstate(over="ignore"):
        return min(least, seen[1]), max(min(seen[1], float(medians.lambda_u)), min(least, seen[1]))


def _sentences(found: Mapping[str, Any], best_single: Model, unit: str, along: str) -> Iterator[str]:
    factor = found["log_bayes_factor"]
    least, most = found["scales"]
    scales = f"from {significant(least, 2)} to {significant(most, 2)}{unit}{along}"
    evidence = f"the log Bayes factor for scaling over one scale is {factor:.1f}"
    if found["verdict"] == SCALING:
        yield f"These data show scaling, {scales}: {evidence}."
        if most < _DECADE * least:
            yield "That is less than a decade, so it may be only a shape that the single-scale variograms lack."
    elif found["verdict"] == ONE_SCALE:
        yield (
            f"These data show one scale, not scaling, at lags {scales}: {evidence}, and "
            f"{best_single.variogram.label} fits best."
        )
    else:
        yield (
            f"These data cannot tell scaling from one scale, at lags {scales}: {evidence}, and a verdict needs "
            f"{CLEAR_EVIDENCE:g} either way."
        )
    low, high = found["under_other_priors"]
    stands = _word_for(low) == _word_for(high) == found["verdict"]
    yield (
        f"With the lengths' priors ten times longer or shorter, or twice or half as wide, it is {low:.1f} to "
        f"{high:.1f}, so this answer {'does not rest' if stands else 'rests'} on them."
    )


def verdict_of(selection: Selection, weighed: Sequence[Weighed], data: Field) -> dict[str, Any]:
    """As it is saved, and as the JSON has it."""
    if not weighed:
        return NO_VERDICT
    rng = np.random.default_rng([selection.seed, 23])
    factor = log_bayes_factor(weighed)
    by_prior = np.transpose(thread_map(_under_other_priors, weighed))
    others = [log_bayes_factor(weighed, log_evidences.tolist()) for log_evidences in by_prior]
    shares = special.log_softmax(log_shares(weighed))
    ranked = [(weighed[number], shares[number]) for number in np.argsort(-shares)]
    draws = [one.model.space.theta(one.draws.resampled(_DRAWS, rng)) for one, _ in ranked]

    first = next(number for number, (one, _) in enumerate(ranked) if one.is_scaling)
    model, medians = ranked[first][0].model, draws[first].median()
    seen = _lags_seen(selection, model.rock(medians).frame)
    rows = []
    for (one, share), theta in zip(ranked, draws, strict=True):
        H = np.quantile(theta.H, [0.5, 0.05, 0.95]).tolist() if one.is_scaling else [math.nan] * 3
        about = {"variogram": one.model.variogram.name, "kind": SCALING if one.is_scaling else ONE_SCALE}
        about |= {"log_evidence": one.draws.log_evidence, "probability": math.exp(share)}
        rows.append(about | dict(zip(("H", "H_q05", "H_q95"), H, strict=True)))
    found = {
        "verdict": _word_for(factor),
        "log_bayes_factor": factor,
        "under_other_priors": [min(factor, *others), max(factor, *others)],
        "scales": list(_scaling_range(model, medians, seen) if _word_for(factor) == SCALING else seen),
    }
    first_axis = "the first principal axis" if model.variogram.angles else data.axes[0]
    along = f" along {first_axis}" if model.variogram.ratios else ""
    best_single = next(one.model for one, _ in ranked if not one.is_scaling)
    text = " ".join(_sentences(found, best_single, f" {data.length_unit}".rstrip(), along))
    ml = sorted(thread_map(Candidate.row, selection.single_scale), key=lambda row: -row["log_evidence"])
    return found | {"text": text, "candidates": rows, "ml": ml}


def verdict_findings(verdict: Mapping[str, Any]) -> Iterator[Finding]:
    if verdict["verdict"] == ONE_SCALE:
        name = verdict["candidates"][0]["variogram"]
        text = (
            "A variogram with one scale fits clearly better than any that scales, so H describes no scaling here. "
            f"Quote the parameters of a fit with --variogram {name} instead."
        )
        yield Finding("one_scale", text, "H")
