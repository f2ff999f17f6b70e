"""The papers' slopes of ln S¹ against ln lag, within layers and between them (Guadagnini and others, 2015)."""

import numpy as np

from bayescale.data.layout import Layout
from bayescale.model.warps import NoWarp
from bayescale.sampling.theta import Theta
from bayescale.scaling.design import Design, lattice_design, spaced_shifts
from bayescale.scaling.regression import slope
from bayescale.selection.selection import Selection
from bayescale.theory.support import measured_lag_map

_LAST_WITHIN = 9  # steps
_FIRST_BETWEEN = 13
_LAGS = 9
_LEAST_LAGS = 4
_STRETCHES = 16  # that the pairs are resampled in; each must be long beside the lags within layers
_CHUNK = 500  # draws at a time, which bounds the memory of a tool's quadrature


def _tail_slopes(design: Design, warp: NoWarp, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of the slope of ln (S¹ / √S²), which is how tails that thin with the lag steepen S¹.

    It is the data's own, with the error that a Bayesian bootstrap of stretches of the log gives it. S¹ is of the log as
    it was recorded, and S², like the model, of the field behind any warp.
    """
    weights = rng.dirichlet(np.ones(_STRETCHES), count)
    recorded = [warp.inverse(values) for values in design.data]
    log_ratios = []
    for lag in range(len(design.lags)):
        stretches = np.array_split(np.abs(design.increments(design.data, lag)[0]), _STRETCHES)
        pairs, second = (weights @ [(part**q).sum() for part in stretches] for q in (0, 2))
        first = weights @ [
            part.sum() for part in np.array_split(np.abs(design.increments(recorded, lag)[0]), _STRETCHES)
        ]
        log_ratios.append(np.log(first / np.sqrt(pairs * second)))
    return slope(np.log(design.lags), np.transpose(log_ratios))


def _half_slopes(selection: Selection, design: Design, draws: Theta) -> np.ndarray:
    """Of ln γ, as it was recorded, for each draw."""
    layout = design.layout
    nodes, weights = design.nodes, design.weights
    if not layout.is_point_support:
        nodes, weights = measured_lag_map(layout.coarsen, layout.steps[0], design.lags)
    parts = np.array_split(np.arange(draws.size), draws.size // _CHUNK + 1)
    gamma = np.hstack([weights @ selection.best.model.curve(draws.draw(part))(nodes) for part in parts])
    return slope(np.log(design.lags), np.log(gamma).T) / 2


def _fitted_ranges(selection: Selection, samples: Layout) -> dict[str, tuple[int, int]]:
    """In steps. A range that was not fitted is left out."""
    step = samples.steps[0]
    shortest, longest = selection.request.lags or (selection.context.layout.steps[0], np.inf)
    quarter = round(samples.extents[0] / step) // 4
    ranges = {"H_within": (1, _LAST_WITHIN), "H_between": (_FIRST_BETWEEN, int(min(quarter, longest / step)))}
    return {
        name: (first, last)
        for name, (first, last) in ranges.items()
        if shortest <= 1.01 * first * step and last <= min(quarter, 1.01 * longest / step)
    }


def papers_slopes(selection: Selection, draws: Theta) -> dict[str, np.ndarray]:
    """Draws of each, shaped as those of the parameters. Only a log has them."""
    if selection.log is None:
        return {}
    found = {}
    for name, (first, last) in _fitted_ranges(selection, selection.log.samples).items():
        design = lattice_design(selection.log.samples, [spaced_shifts(first, last, _LAGS)])
        if len(design.lags) >= _LEAST_LAGS and design.moments(design.data, [1]).all():
            rng = np.random.default_rng([selection.seed, 12])
            tails = _tail_slopes(design, selection.context.warp, draws.size, rng)
            found[name] = (_half_slopes(selection, design, draws) + tails).reshape(draws.draws_shape)
    return found
