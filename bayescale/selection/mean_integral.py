"""The field likelihood with the mean's coefficients integrated out, which is the restricted likelihood (REML).

The solvers whiten one residual. The integral adds a term that needs every column of the design whitened too, which
would multiply the cost. But it changes only slowly with the variogram. So it is worked out at some tens of variograms
across the posterior, and kriged between those, with ln γ at a few lags for coordinates.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayescale.conditioning.densities import Laplace, laplace_near
from bayescale.likelihood.emulator import lags_along_axes
from bayescale.likelihood.field import MeanIntegral
from bayescale.model.model import Model
from bayescale.model.prepared import PreparedField
from bayescale.runtime import thread_map
from bayescale.sampling.theta import Theta
from bayescale.selection.coefficients import Coefficients

_LAGS = 12  # they divide evenly among one, two or three axes
_ROUNDS = 2  # the integral moves the posterior, and the second follows it
_PROPOSED = 72  # variograms in a round, at which only the residual's likelihood is worked out
_CHOSEN = 28  # of those
_WIDENING = 1.5  # of the normal approximation at the mode
#: A tail can be far longer than that shows, so half of the proposals jump along single coordinates too: by so many
#: standard deviations, up to a factor of about ten in a length.
_JUMP = 4.0
_LONGEST_JUMP = 2.3
_TEMPERATURE = 3.0  # nats: how much less probable a variogram may be, and still be chosen about as often
_TOLERANCE = 0.02  # nats, to which the kriging follows a value near the mode
_TOLERANCE_PER_DEPTH = 0.05  # and so much more for each nat by which it lies deeper than a draw would
_RANGES = (0.5, 1.0, 2.0, 4.0, 8.0)  # of the kriging, in the root mean square change of ln γ
_SILLS = (1.0, 10.0, 100.0)


class _Known(NamedTuple):
    """A row for each variogram at which the integral has been worked out."""

    u: np.ndarray
    log_gamma: np.ndarray
    gains: np.ndarray
    potentials: np.ndarray  #: with the gain


def _kriged(blank: MeanIntegral, known: _Known) -> MeanIntegral:
    """With the range and the sill that suit these values best."""
    depths = known.potentials - known.potentials.min() - known.u.any(0).sum()
    noise = np.diag((_TOLERANCE + _TOLERANCE_PER_DEPTH * np.maximum(depths, 0)) ** 2)
    rest = known.gains - blank.level_slope * known.log_gamma.mean(1)
    constant = rest[known.potentials.argmin()]
    sites = known.log_gamma @ blank.metric
    squares = ((sites[:, None] - sites) ** 2).sum(-1)
    choices = [(length, sill) for length in _RANGES for sill in _SILLS]
    covariances = [sill / (1 + squares / length**2) + noise for length, sill in choices]
    factors = (stats.Covariance.from_cholesky(np.linalg.cholesky(covariance)) for covariance in covariances)
    best = int(np.argmax([stats.multivariate_normal(cov=factor).logpdf(rest - constant) for factor in factors]))
    length, sill = choices[best]
    weights = sill * np.linalg.solve(covariances[best], rest - constant)
    room = len(blank.weights) - len(weights)  # so that every integral has one shape, and one compiled program
    return blank._replace(
        metric=blank.metric / length,
        sites=np.pad(sites / length, ((0, room), (0, 0))),
        weights=np.pad(weights, (0, room)),
        constant=blank.constant + constant,
    )


def _blank(prepared: PreparedField, peak: Laplace, terms: int) -> MeanIntegral:
    """With W, the amplitude does not matter. The degrees of freedom that the mean uses then go back to the residual."""
    varies = peak.model.w.varies
    count = prepared.plan.predicted.sum()
    most = _ROUNDS * (_CHOSEN + 1)
    return MeanIntegral(
        lags=lags_along_axes(prepared.layout, peak.curve.frame, _LAGS),
        metric=(np.eye(_LAGS) - varies / _LAGS) / np.sqrt(_LAGS),
        sites=np.zeros((most, _LAGS)),
        weights=np.zeros(most),
        constant=np.float64(terms / 2 * varies),
        level_slope=np.float64(terms / 2 * (not varies)),
        stretch=np.sqrt(count / max(count - terms * varies, 1)),
    )


def _proposals(peak: Laplace, earlier: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """About the mode, and about the `earlier` ones."""
    free = peak.model.space.free
    covariance = peak.mode.covariance
    shape = _PROPOSED, len(free)
    steps = _WIDENING * (rng.standard_normal(shape) * free) @ np.linalg.cholesky(covariance).T
    jumps = np.minimum(_JUMP * np.sqrt(covariance.diagonal()), _LONGEST_JUMP) * rng.standard_normal(shape) * free
    starts = np.tile(peak.mode.u, (_PROPOSED, 1))
    starts[::2] = rng.choice(earlier, len(starts[::2])) + jumps[::2] * (rng.random(shape)[::2] < 0.3)
    steps[::2] /= 2 * _WIDENING
    return np.asarray(starts + steps.clip(-2 * _LONGEST_JUMP, 2 * _LONGEST_JUMP))


def with_mean_integrated(
    prepared: PreparedField, peak: Laplace, coefficients: Coefficients, seed: int
) -> tuple[PreparedField, Laplace]:
    """With the mode that it gives."""
    blank = _blank(prepared, peak, len(coefficients.held))
    rng = np.random.default_rng([seed, 18])
    rows: list[tuple] = []
    likely = peak.mode.u[None]

    def worked_out(u: np.ndarray) -> tuple:
        curve = peak.model.curve(peak.model.space.theta(u))
        gain = coefficients.log_gain(peak.model, curve)
        integral = prepared.mean_integral
        potential = peak.target.value(u) - gain + (0.0 if integral is None else integral(curve) - blank.constant)
        return u, np.log(curve.along(blank.lags)), gain, potential

    for _ in range(_ROUNDS if peak.model.space.free.any() else 1):
        proposed = _proposals(peak, likely, rng)[: _PROPOSED * peak.model.space.free.any()]
        potentials = np.array(thread_map(peak.target.value, proposed))
        order = np.argsort(potentials / _TEMPERATURE - rng.gumbel(size=len(proposed)))
        chosen = proposed[order[np.isfinite(potentials[order])][:_CHOSEN]]
        rows += [row for row in thread_map(worked_out, [peak.mode.u, *chosen]) if np.isfinite(row[-1])]
        known = _Known(*map(np.array, zip(*rows, strict=True)))
        likely = known.u[np.argsort(known.potentials)[:_CHOSEN]]
        prepared = replace(prepared, mean_integral=_kriged(blank, known))
        peak = laplace_near(peak.model, prepared.density(peak.model), peak)
    return prepared, peak


def integral_errors(
    model: Model, prepared: PreparedField, coefficients: Coefficients, draws: list[Theta]
) -> np.ndarray:
    """Of the kriging at these draws, in nats, up to a constant."""
    integral = prepared.mean_integral
    assert integral is not None

    def error(theta: Theta) -> float:
        curve = model.curve(theta)
        return float(integral(curve) - coefficients.log_gain(model, curve))

    return np.array(thread_map(error, draws))
