"""How a tool's noise grows with the roughness. Counting noise follows it closely, and a digitiser's not at all."""

import numpy as np

from bayescale.checks.w_profile import fitted_log_w
from bayescale.generate.noise import NoiseLaw
from bayescale.likelihood.mean_squares import mean_squares
from bayescale.sampling.theta import Theta
from bayescale.selection.selection import Selection
from bayescale.theory.tool import Recorded

_EXPONENTS = np.linspace(0, 1, 21)


def noise_law(selection: Selection, medians: Theta) -> NoiseLaw | None:
    """By least squares on the cells' log mean square increments over one step, which hold the most noise.

    The weighted variogram does not depend on it, and so only the predictive checks use it. It needs a fit that
    reaches down to single samples.
    """
    curve = selection.best.model.curve(medians)
    log = selection.log
    if log is None or log.w is None or not isinstance(curve, Recorded) or not selection.best.model.w.has_memory:
        return None
    if not log.samples.is_point_support or log.resolution == 1 or curve.rock.nugget == 0:
        return None
    increments = []
    for samples, means in zip(log.samples.records, log.means.records, strict=True):
        within_means = np.diff(samples.values.reshape(-1, log.resolution))
        increments.append(within_means[np.isfinite(means.values)].ravel())
    scales = log.w.white.scales
    squares, _ = mean_squares(np.concatenate(increments), np.repeat(scales.labels, log.resolution - 1))
    (w,) = np.exp(fitted_log_w(selection, medians, [0.5]))

    step = log.samples.steps[0]
    of_rock = curve.continuous(np.log(step))
    of_noise = curve(step) - of_rock
    # Pairs were weighted by 1 / W, so the nugget is the mean of the noise over W.
    laws = [NoiseLaw(float(exponent), float(1 / np.mean(w ** (exponent - 1)))) for exponent in _EXPONENTS]

    def misfit(law: NoiseLaw) -> float:
        return float(np.var(np.log(squares[scales.counted] / (of_rock * w + of_noise * law.factor * w**law.exponent))))

    return min(laws, key=misfit)
