"""A fit as a GSTools model that is safe to krige its data with."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.optimize import nnls

from bayescale.data.layout import Layout
from bayescale.data.reshape import observed_sites
from bayescale.model.fitted import Fitted
from bayescale.model.w import drawn_alpha
from bayescale.prediction.predictor import Predictor, Sites
from bayescale.prediction.semivariances import Semivariances
from bayescale.prediction.trials import standardised
from bayescale.theory.tool import Recorded, SampleCurve, rock_of
from bayescale.theory.variogram_base import imported_gstools

_KERNELS_PER_E = 2  # to each factor of e in length, which follow a blurred variogram to about 0.1%
_TRIAL_REACH = 12  # spacings of the data: the holes that the export is tried on
_LEAST_SHARE = 1e-6  # of γ at the data's spacing, as the nugget of a field that is smooth there
_SMOOTH_SLOPE = 1.9  # of ln γ against ln lag, which is 2 for a field with a derivative
_SEED = 0  # of the trials, so that an export is always the same


def _sum_of_gaussians(curve: Recorded, extent: float, factor: float) -> Any:
    """GSTools has no blurred variogram, but every blurred mode is a sum of Gaussian ones."""
    gstools = imported_gstools()
    blur = math.exp(curve.log_length) / math.sqrt(3)
    longest = 10 * max(extent, blur)
    lengths = np.geomspace(blur, longest, math.ceil(_KERNELS_PER_E * math.log(longest / blur)) + 1)
    lags = np.geomspace(blur / 20, longest / 10, 200)
    basis = -np.expm1(-((lags[:, None] / lengths) ** 2)) / curve.continuous(np.log(lags))[:, None]
    sizes = basis.max(0)
    variances = nnls(basis / sizes, np.ones(len(lags)), maxiter=100 * len(lengths))[0] / sizes
    pairs = zip(variances[variances > 0], lengths[variances > 0], strict=True)
    parts = [
        gstools.Gaussian(dim=1, var=factor * variance, len_scale=length, rescale=1.0) for variance, length in pairs
    ]
    return gstools.SumModel(*parts)


def _rounding_variance(layout: Layout) -> float:
    return float(np.diff(np.unique(layout.observed)).min()) ** 2 / 12


def _noise_and_level(fitted: Fitted, curve: SampleCurve) -> tuple[float, bool, float]:
    """The white noise to add to the nugget, whether the data call for it, and the mean W that kriging then shows."""
    layout = fitted.prepared.samples
    records, positions = observed_sites(layout)
    terms = fitted.mean_terms
    bases = None if terms is None else (terms.basis, terms.basis.rows([0]))
    predictor = Predictor(fitted, layout, Sites(records[:1], positions[:1]), _SEED, bases, _TRIAL_REACH)
    nugget = float(rock_of(curve).nugget)

    def gamma(lags: np.ndarray) -> np.ndarray:
        return np.asarray(curve.continuous(np.log(lags))) + nugget

    exported = Semivariances(gamma, gamma, gamma)
    near, twice_as_far = gamma(predictor.data.cell * np.array([1.0, 2.0]))
    least = _LEAST_SHARE * near * (twice_as_far > 2**_SMOOTH_SLOPE * near)
    needed = predictor.trials.needed_noise(exported)
    noise = max(needed, least)
    scores = standardised(*predictor.trials.errors(exported.with_noise(noise)))
    return noise, needed > 0, float(np.mean(scores**2)) if scores.any() else 1.0


def to_gstools(fitted: Fitted, draw: int | None) -> Any:
    """As `Fit.to_gstools`. The model holds for lags up to the data's extent along each axis."""
    imported_gstools()
    model = fitted.model
    theta = fitted.theta(draw)
    layout = fitted.prepared.samples
    extents = fitted.prepared.layout.extents
    curve = model.curve(theta)
    noise, is_needed, level = _noise_and_level(fitted, curve)
    factor = float(np.exp(model.w.law.log_moment(1.0, drawn_alpha(theta))))
    if not np.isfinite(factor) or model.w.has_memory:  # one record is then far from the mean over all
        factor = level
    fitted_nugget = float(rock_of(curve).nugget)
    nugget = max((fitted_nugget + noise) * factor, fitted_nugget, _rounding_variance(layout))

    left_out = []
    if drawn_alpha(theta) < 2:
        left_out.append("the local W, so its intervals are too wide in calm rock and too narrow in rough rock")
    if model.mean.varies:
        left_out.append(f"the mean, {model.mean.label}; give its terms to the kriging as an external drift")
    if model.measurement.not_in_gstools:
        left_out.append(model.measurement.not_in_gstools)
    if isinstance(curve, Recorded) and curve.rock.structure.pieces(1.0, 1.0).sphericals:
        left_out.append("a spherical variogram behind a tool, which it follows only to about 5%")
    if is_needed:
        left_out.append(
            f"a variogram as smooth as was fitted, which these data would upset; its nugget is {nugget:.3g}"
        )
    if left_out:
        message = f"The GSTools model cannot carry {'; nor '.join(left_out)}. Fit.predict has no such limits."
        warnings.warn(message, stacklevel=3)

    if isinstance(curve, Recorded):
        exported = _sum_of_gaussians(curve, float(extents[0]), factor)
        exported.nugget = nugget
        return exported
    return model.public_variogram(theta, factor, nugget=nugget)._in_gstools(layout.dim, curve.frame.diameter(extents))
