"""The search for a rotated anisotropy, whose axes can be named in several orders."""

from dataclasses import replace

import numpy as np

from bayescale.conditioning.densities import laplace
from bayescale.model.model import Model
from bayescale.model.part import Scales
from bayescale.model.variogram_part import ANGLES, RATIOS
from bayescale.sampling.priors import uniform
from bayescale.sampling.target import Likelihood, centred
from bayescale.sampling.theta import ANGLE, Theta
from bayescale.theory.rotation import longest_first

#: Two starts, about a right angle apart. Neither has equal lengths, at which an angle has no slope.
_STARTS = (
    {"ratio_1": 0.6, "ratio_2": 0.3, "angle_1": 20.0, "angle_2": 3.0, "angle_3": 3.0},
    {"ratio_1": 0.6, "ratio_2": 0.4, "angle_1": -50.0, "angle_2": -15.0, "angle_3": -15.0},
)
_TWO_TURNS = uniform(-360, 360)  # whose ends no search reaches


def anisotropy_of(theta: Theta) -> dict[str, float]:
    return {name: float(theta[name]) for name in (*RATIOS, *ANGLES) if name in theta}


def facing(model: Model, anisotropy: dict[str, float]) -> Model:
    """With the range of each angle about this value."""
    moved = {name: centred(model.priors[name], ANGLE, anisotropy[name]) for name in ANGLES if name in anisotropy}
    return model.with_priors(moved)


def orientation(model: Model, density: Likelihood, scales: Scales) -> tuple[Model, dict[str, float], np.ndarray]:
    """A rotated `model`, `facing` its mode; the ratios and the angles there; and a start there.

    Where the first axis must be the longest, the search is free of that, and the axes are put in order after it.
    """
    ratios = [name for name in RATIOS if name in model.present]
    angles = [name for name in ANGLES if name in model.present]
    free = model
    if model.variogram.longest_first:
        unordered = {name: replace(model.priors[name], high=np.inf) for name in ratios}
        free = model.with_priors(unordered | dict.fromkeys(angles, _TWO_TURNS))
    theta = laplace(free, density, [free.starts(scales, start)[0] for start in _STARTS]).theta
    if not model.variogram.longest_first:
        anisotropy = anisotropy_of(theta)
        model = facing(model, anisotropy)
        return model, anisotropy, model.space.coordinates(theta)
    curve = free.rock(theta)
    dim = len(ratios) + 1
    in_order = dict(zip(ratios + angles, np.concatenate(longest_first(curve.frame, dim)).tolist(), strict=True))
    stretch = curve.ratios[:dim].max()
    lengths = {name: theta[name] * stretch for name in model.variogram.lengths}
    model = facing(model, in_order)
    start = model.space.coordinates(theta.replace(**in_order, **lengths))
    start = model.levelled(start, scales.shortest * stretch, curve.continuous(np.log(scales.shortest)))
    return model, in_order, start
