"""How a fit was made, in sentences."""

from collections.abc import Iterator

from bayescale.data.field import Field
from bayescale.fitting.candidates import best_of
from bayescale.fitting.directions import bearing_notes, parameter_notes
from bayescale.fitting.study import Study
from bayescale.likelihood.field import Weights
from bayescale.likelihood.tool_search import Verdict
from bayescale.sampling.posterior import Posterior
from bayescale.theory.memory import ALPHA_SAMPLES, sample_step
from bayescale.theory.tool import TOOL_PER_CUTOFF

_NOTABLE_WEIGHT = 0.7  # below it, the intervals are at least a fifth wider


def alpha_length(study: Study) -> float | None:
    """The length along a log at which α describes W."""
    if not study.layout.is_log or study.best.spec.family == "gaussian" or study.segment is None:
        return None
    return ALPHA_SAMPLES * sample_step(study.layout) if study.parts.memory else study.segment * study.layout.steps[0]


def _tool_notes(study: Study, posterior: Posterior, unit: str) -> Iterator[str]:
    if study.log is None:
        return
    if study.parts.tool:
        means = f"means of {study.resolution} values" if study.resolution > 1 else "the values themselves"
        yield f"H and the cutoffs are the rock's, behind a tool that blurs it. The fit is to {means}."
    elif study.log.verdict is Verdict.UNTESTED:
        yield "Too few values are in unbroken runs to show a tool, so none is fitted. If there was one, give --tool."
    elif study.request.tool == "auto" and "lambda_l" in posterior.table.index:
        longest = TOOL_PER_CUTOFF * posterior.table.q95["lambda_l"]
        if longest > study.layout.steps[0]:
            yield (
                f"The finest scales show no tool, but a noiseless one of up to {longest:.3g}{unit} would pass for "
                "lambda_l. If there was one, take lambda_l as an upper limit, or give --tool."
            )


def _w_notes(study: Study, weights: Weights, unit: str) -> Iterator[str]:
    if study.best.spec.family == "gaussian":
        return
    if study.parts.memory:
        length = f"{alpha_length(study):.4g}{unit} ({ALPHA_SAMPLES} samples)"
        yield f"W changes along the log, with a memory of lambda_w. alpha describes it at a length of {length}."
        return
    shared = f"{study.segment_of_samples} neighbouring values" if study.segment else "each whole record"
    dependent = f", and {1 / weights.lengths:.1f} such segments count as one" if weights.lengths < 1 else ""
    yield f"One W is shared by {shared}{dependent}."


def method_notes(study: Study, weights: Weights, posterior: Posterior, data: Field) -> Iterator[str]:
    spec = study.best.spec
    unit = f" {data.length_unit}".rstrip()
    yield from study.notes
    yield from _tool_notes(study, posterior, unit)
    if study.likelihood == "lags":
        lags = study.state(study.best).lag.to_numpy()
        simulated = study.request.errors == "simulated"
        errors = "V = Σ + τ² I" if simulated else "V = I and H > 0, as in the papers, so its limits are too narrow"
        weighted = ", with each pair weighted by one over the local roughness" * study.weighs_pairs
        yield f"{len(lags)} lags from {lags.min():.4g} to {lags.max():.4g}{unit}{weighted}. The ML table has {errors}."
    rivals = [one for one in study.candidates if one.spec.family == spec.family]
    if (most := best_of(rivals)) is not study.best:
        why = "holds H above 0" if most.spec.variogram == "power" else "not by enough to show behind a tool"
        yield f"The {most.spec.variogram} variogram has the most evidence, but {why}; {spec.variogram} is sampled."
    if spec.amplitude == "gamma_ref":
        less = ", less the nugget," if "nugget" in spec.present else ""
        yield f"gamma_ref is {'the recorded ' * spec.has_tool}γ{less} at lag {spec.reference_lag:.4g}{unit}."
    if spec.is_rotated:
        first = "first principal axis, which is the longest" if spec.longest_first else "first principal axis"
        yield f"Lengths are along the {first}."
    yield from parameter_notes(data, spec.present)
    yield from bearing_notes(data, spec.rock(posterior.theta.median()).frame)
    if study.layout.has_errors:
        yield "The known errors are allowed for, and the nugget is what they do not explain."
    yield from _w_notes(study, weights, unit)
    if weights.directions < _NOTABLE_WEIGHT:
        widening = weights.directions**-0.5
        yield f"The segments differ so much that the variogram's intervals are widened {widening:.1f} times."
    if posterior.emulated:
        yield "The chains moved on an emulator of the likelihood, and the exact one accepted or refused each move."
    if study.design is None:
        yield "There are too few pairs of values for predictive checks."
