"""From a volume back to the generator: the posterior of the kernel widths and the porosity."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayescale.display import Result, Section, plain
from bayescale.errors import InputError
from bayescale.fitting.predictive import envelope_p_value
from bayescale.likelihood.misfit import Errors, errors_of
from bayescale.pores.generator import topography
from bayescale.pores.level_sets import crossing_probability
from bayescale.pores.profiles import AXES, PoreSpace, profile_scaling, slice_profiles
from bayescale.runtime import Seed, progress, resolve_seed, thread_map, working
from bayescale.sampling.posterior import Sampling
from bayescale.sampling.priors import Prior, lognormal
from bayescale.sampling.small_models import Sampled, sample_small
from bayescale.theory.arrays import Array, namespace

_SIDE, _SIMULATIONS, _CHECKED = 256, 64, 39
_AXIS = np.repeat(range(3), 3)


def _expected(y: Array, lags: np.ndarray) -> Array:
    """The probit of the porosity, then the log crossings, for y: the level, the log widths and ln τ."""
    xp = namespace(y)
    return xp.concatenate([y[:1], xp.log(crossing_probability(y[0], xp.exp(-y[1 + _AXIS]) * lags))])


class _Crossings(NamedTuple):
    """The porosity, which any level can match, and the crossings given it, which the model may miss."""

    lags: Array
    observed: Array
    variance: Array
    regression: Array
    errors: Errors

    def __call__(self, y: Array) -> Array:
        residuals = self.observed - _expected(y, self.lags)
        given = self.errors.log_density(residuals[1:] - self.regression * residuals[0], namespace(y).exp(y[4]))
        return given - residuals[0] ** 2 / (2 * self.variance)


def _crossings(lags: np.ndarray, observed: np.ndarray, covariance: np.ndarray) -> _Crossings:
    regression = covariance[0, 1:] / covariance[0, 0]
    errors = errors_of(covariance[1:, 1:] - np.outer(regression, covariance[0, 1:]))
    return _Crossings(lags.astype(float), observed, covariance[0, 0], regression, errors)


def _crossing(mask: np.ndarray, axis: int, lag: int) -> float:
    along = np.moveaxis(mask, axis, 0)
    return max(int(np.count_nonzero(along[lag:] != along[:-lag])), 0.5) / along[lag:].size


def _statistic(mask: np.ndarray, lags: np.ndarray) -> np.ndarray:
    porosity = np.clip(np.count_nonzero(mask), 1, mask.size - 1) / mask.size
    return np.r_[special.ndtri(porosity), np.log([_crossing(mask, *pair) for pair in zip(_AXIS, lags, strict=True)])]


def _scaling(mask: np.ndarray, limits: tuple[float, float] | None) -> list[float]:
    profiles = slice_profiles(mask)
    H = [np.mean([profile_scaling(p, limits)["H"] for p in along]) for along in profiles.values()]
    return [*H, profiles["ssa"][0].mean()]  # type: ignore[list-item]


@dataclass(repr=False)
class PoreFit(Result):
    """The outcome of `fit_pores`.

    `posterior` has `summary()`, `idata` and `model`; `width_*` are in voxels, and `kernel_width_*` are as
    `generate_pores` takes them for this volume. `checks` sets the rock beside generated volumes.
    """

    posterior: Sampled
    checks: pd.DataFrame
    warnings: list[str]
    seed: int

    def to_dict(self) -> dict[str, Any]:
        found = {"posterior": self.posterior.summary().to_dict("index"), "checks": self.checks}
        return plain(found | {"seed": self.seed, "warnings": self.warnings})

    def _sections(self) -> list[Section]:
        return [
            ("The generator that fits best", self.posterior.summary()),
            ("Do its volumes scale like this one?", self.checks),
        ]


def fit_pores(pores: PoreSpace, *, random_seed: Seed = None, progressbar: bool = True) -> PoreFit:
    """The posterior of the kernel width along each axis and of the porosity, given what `measure_pores` read.

    The data are the porosity and the chance that two voxels differ, at three lags along each axis. Their
    bias and covariance come from generated volumes, and a misfit τ is sampled, as in the lag likelihood.
    """
    if not isinstance(pores, PoreSpace):
        raise InputError("fit_pores takes the result of measure_pores; call that on the volume first.")
    seed, side, warnings = resolve_seed(random_seed), min(pores.volume.shape), []
    mask = pores.volume[
        tuple(slice(max(n - _SIDE, 0) // 2, max(n - _SIDE, 0) // 2 + _SIDE) for n in pores.volume.shape)
    ]
    if mask.shape != pores.volume.shape:
        warnings.append(f"The posterior is from the central {' × '.join(map(str, mask.shape))} voxels.")
    level = float(special.ndtri(np.clip(mask.mean(), 1e-6, 1 - 1e-6)))
    widths = np.array([math.exp(-(level**2) / 2) / (math.pi * math.sqrt(2) * _crossing(mask, k, 1)) for k in range(3)])
    if (widths > np.array(mask.shape) / 8).any():
        raise InputError("The pores are too large for the volume to show their width; give a larger volume.")
    lags = np.concatenate(
        [np.maximum(np.round(width * np.array([0.5, 1.5, 3])), [1, 2, 3]) for width in widths]
    ).astype(int)
    observed = _statistic(mask, lags)
    pilot = optimize.least_squares(lambda y: _expected(y, lags) - observed, np.r_[level, np.log(widths)]).x

    with working(progressbar), progress("Generating volumes", _SIMULATIONS) as advance:

        def generated(k: int) -> tuple[np.ndarray, list[float]]:
            with working(False, threads=1):
                smooth = topography(mask.shape, np.exp(pilot[1:]), np.random.default_rng([seed, 9, k]))
            volume = smooth < np.float32(pilot[0] * np.sqrt(np.mean(smooth[::2, ::2, ::2] ** 2, dtype=float)))
            advance(1)
            return _statistic(volume, lags), _scaling(volume, pores._lags) if k < _CHECKED else []

        statistics, scalings = zip(*thread_map(generated, range(_SIMULATIONS)), strict=True)
        sims, size = np.array(statistics), len(observed)
        covariance = np.cov(sims.T) * (_SIMULATIONS + 1) / (_SIMULATIONS - 2 * size + 6)
        model = _crossings(lags, observed - sims.mean(0) + _expected(pilot, lags), covariance)
        priors = {"level": Prior("normal", (0.0, 1.0))} | {f"width_{axis}": lognormal(side / 50, 2) for axis in AXES}
        priors["tau"] = lognormal(0.002, 2)

        def derive(y: np.ndarray) -> dict[str, np.ndarray]:
            named = dict(zip(list(priors)[1:], np.exp(y[1:]), strict=True))
            shares = {f"kernel_width_{axis}": named[f"width_{axis}"] / side for axis in AXES}
            return {"porosity": special.ndtr(y[0]), **shares, **named, "level": y[0]}

        guess = dict(zip(priors, [pilot[0], *np.exp(pilot[1:]), 0.02], strict=True))
        posterior = sample_small(priors, model, [guess], Sampling(), seed, ("level",), derive=derive)
    rock, others, rows = np.array(_scaling(mask, pores._lags)), np.array(scalings[:_CHECKED]), []
    for name, value, column in zip(("H of porosity", "H of SSA", "SSA per voxel"), rock, others.T, strict=True):
        low, high = np.nanquantile(column, [0.05, 0.95])
        rows.append((name, value, low, high, envelope_p_value(value[None], column[np.isfinite(column), None])))
    checks = pd.DataFrame(rows, columns=["quantity", "observed", "q05", "q95", "p_value"])
    if len(failed := checks.quantity[checks.p_value <= 1.01 / (_CHECKED + 1)]):
        warnings.append(f"The volume is unlike all {_CHECKED} generated ones in: {', '.join(failed)}.")
    if (tau := posterior.summary().loc["tau"]).q05 > 0.01:
        warnings.append(
            f"One Gaussian kernel misses the two-point statistics by about {tau['median']:.0%} (tau), so the "
            "widths are approximate."
        )
    return PoreFit(posterior, checks, [*posterior.warnings, *warnings], seed)
