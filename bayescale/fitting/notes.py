"""How a fit was made, in sentences."""

from collections.abc import Iterator

from bayescale.fitting.study import Study
from bayescale.likelihood.field import Weights

_NOTABLE_WEIGHT = 0.7  # below it, the intervals are at least a fifth wider


def method_notes(study: Study, weights: Weights, emulated: bool, length_unit: str) -> Iterator[str]:
    spec = study.best.spec
    unit = f" {length_unit}".rstrip()
    yield from study.notes
    if study.likelihood == "lags" and study.design is not None:
        lags = study.design.lags
        simulated = study.request.errors == "simulated"
        errors = "V = Σ + τ² I" if simulated else "V = I, as in the papers, so its limits are too narrow"
        yield f"{len(lags)} lags from {lags.min():.4g} to {lags.max():.4g}{unit}. The ML table has {errors}."
    if spec.amplitude == "gamma_ref":
        less = ", less the nugget," if "nugget" in spec.present else ""
        yield f"gamma_ref is γ{less} at lag {spec.reference_lag:.4g}{unit}."
    if spec.family != "gaussian":
        shared = f"{study.segment} neighbouring values" if study.segment else "each whole record"
        dependent = f", and {1 / weights.lengths:.1f} such segments count as one" if weights.lengths < 1 else ""
        yield f"One W is shared by {shared}{dependent}."
    if weights.directions < _NOTABLE_WEIGHT:
        widening = weights.directions**-0.5
        yield f"The segments differ so much that the variogram's intervals are widened {widening:.1f} times."
    if emulated:
        yield "NUTS moved on an emulator of the likelihood, and the exact one accepted or refused each move."
    if study.design is None:
        yield "There are too few pairs of values for predictive checks."
