"""The powers to which the field likelihood is raised, where it would claim more than the data know."""

from dataclasses import replace

import numpy as np

from bayescale.conditioning.densities import Laplace, target_for
from bayescale.data.reshape import per_record
from bayescale.generate.sampler import Batch, FieldSampler, simulated
from bayescale.likelihood.field import Weights, field_likelihood
from bayescale.likelihood.mean_squares import dependence_weight
from bayescale.model.prepared import FieldDensity, PreparedField

_UNEVEN = 1.2  # the segments' mean variance over their median, below which none dwarfs the rest
_SIMULATIONS = 40


def _direction_weight(prepared: PreparedField, peak: Laplace, x: np.ndarray, seed: int) -> float:
    """The weight that makes the likelihood's curvature match the spread of its gradient over exact simulations.

    The conditionals are approximate, and a segment far rougher than the rest magnifies what they miss.
    """
    model = peak.model
    layout = prepared.layout
    plan = prepared.plan
    labels = model.w.labels(layout)
    levels = per_record(layout, np.where(plan.predicted, np.exp(x)[labels], np.nan))
    # With fewer neighbours than the likelihood, the simulations would show their own errors, and not its.
    sampler = FieldSampler(peak.curve, layout, model.w.segment_in(layout), neighbours=2 * prepared.neighbourhood.count)

    def gradients(batch: Batch) -> np.ndarray:
        found = []
        for values in layout.observed_in(batch):
            likelihood = field_likelihood(plan, values, labels, model.w.family, memory=prepared.memory)
            target = target_for(model.space, FieldDensity(model.parameterization, likelihood))
            found.append(target(peak.mode.u, 0.0)[1])
        return np.array(found)

    found = simulated(sampler.given(levels), gradients, layout, _SIMULATIONS, [seed, 10])
    worst = np.linalg.eigvals(peak.mode.covariance @ found.T @ found / len(found)).real.max()
    of_shape = set(model.space.free_names) - {model.amplitude, *(row.name for row in model.w.rows)}
    # By chance alone, the greatest eigenvalue of so few simulations is about this far above 1.
    return float(1 / max(worst / (1 + np.sqrt(len(of_shape) / len(found))), 1))


def tempered(prepared: PreparedField, peak: Laplace, seed: int) -> PreparedField:
    w = peak.model.w
    if w.segment is None:
        return prepared
    layout = prepared.layout
    x = prepared.likelihood(w).log_mean_squares(peak.curve)
    is_even = np.nanmean(np.exp(x - np.nanmedian(x))) < _UNEVEN
    directions = 1.0 if is_even else _direction_weight(prepared, peak, x, seed)
    # A memory is itself the model of the segments' dependence.
    lengths = 1.0 if w.has_memory else dependence_weight(layout, w.segment_in(layout), x[np.isfinite(x)])
    if lengths == directions == 1:
        return prepared
    pattern = np.nan_to_num(x) if directions < 1 and not w.has_memory else None
    return replace(prepared, weights=Weights(lengths, directions, pattern))
