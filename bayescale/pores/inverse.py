"""From a volume back to the generator: the posterior of the kernel widths and the porosity."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayescale.checks.envelopes import envelope
from bayescale.display import Result, Section, plain
from bayescale.errors import InputError
from bayescale.likelihood.misfit import CorrelatedErrors, correlated_errors
from bayescale.pores.generator import below_level
from bayescale.pores.level_sets import crossing_probability
from bayescale.pores.mask import AXES
from bayescale.pores.profiles import PoreSpace, profile_scaling, slice_profiles
from bayescale.runtime import Seed, progress, resolve_seed, thread_map, working
from bayescale.sampling.posterior import Sampling
from bayescale.sampling.priors import Prior, lognormal
from bayescale.sampling.small_models import Sampled, sample_small
from bayescale.sampling.theta import SIGNED, Theta
from bayescale.theory.arrays import Array, namespace

_SIDE = 256  # of the central cube that is used, since every simulation is as large
_SIMULATIONS = 64  # for the covariance of ten statistics
_CHECKED = 39  # of them get the slower scaling analysis; with the rock they make 40, so the least p-value is 0.025
_LAG_FACTORS = np.array([0.5, 1.5, 3])  # of the kernel's width: on the rise, at the bend and near the sill
_NOTABLE_MISFIT = 0.01  # τ below it moves no width by more than its interval
_AXIS = np.repeat(range(len(AXES)), len(_LAG_FACTORS))  # of each lag
_WIDTHS = tuple(f"width_{axis}" for axis in AXES)


def _expected(level: Array, widths: Array, lags: np.ndarray) -> Array:
    """The probit of the porosity, then the log crossings."""
    xp = namespace(level, widths)
    return xp.concatenate([xp.stack([level]), xp.log(crossing_probability(level, lags / widths[_AXIS]))])


class _Crossings(NamedTuple):
    """The porosity, which any level can match, and the crossings given it, which the model may miss."""

    lags: Array
    observed: Array
    variance: Array
    regression: Array
    errors: CorrelatedErrors

    def __call__(self, theta: Theta) -> Array:
        widths = namespace(theta).stack([theta[name] for name in _WIDTHS])
        residuals = self.observed - _expected(theta.level, widths, self.lags)
        of_porosity = residuals[0]
        of_crossings = residuals[1:] - self.regression * of_porosity
        return self.errors.log_density(of_crossings, theta.tau) - of_porosity**2 / (2 * self.variance)


def _crossings(lags: np.ndarray, observed: np.ndarray, covariance: np.ndarray) -> _Crossings:
    regression = covariance[0, 1:] / covariance[0, 0]
    errors = correlated_errors(covariance[1:, 1:] - np.outer(regression, covariance[0, 1:]))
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

    Attributes
    ----------
    posterior
        A `Sampled`. `width_*` are in voxels, and `kernel_width_*` are as `generate_pores` takes them for this volume.
    checks
        The rock's H and SSA beside those of generated volumes.
    """

    posterior: Sampled
    checks: pd.DataFrame
    warnings: list[str]
    seed: int

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale pores --infer --json` prints for this part.
        """
        found = {"posterior": self.posterior.summary().to_dict("index"), "checks": self.checks}
        return plain(found | {"seed": self.seed, "warnings": self.warnings})

    def _draws(self) -> tuple[np.ndarray, np.ndarray]:
        """The level of each posterior draw, and its three widths in voxels."""
        draws = self.posterior._posterior.dataset
        widths = np.stack([draws[name].to_numpy().ravel() for name in _WIDTHS], 1)
        return draws["level"].to_numpy().ravel(), widths

    def _sections(self) -> list[Section]:
        return [
            ("The generator that fits best", self.posterior.summary()),
            ("Do its volumes scale like this one?", self.checks),
        ]


class _Pilot(NamedTuple):
    level: float
    widths: np.ndarray


def _central(volume: np.ndarray) -> np.ndarray:
    starts = [max(size - _SIDE, 0) // 2 for size in volume.shape]
    return volume[tuple(slice(start, start + _SIDE) for start in starts)]


def _first_guess(mask: np.ndarray) -> _Pilot:
    """From the crossings at lag 1, by Rice's formula."""
    level = float(special.ndtri(np.clip(mask.mean(), 1e-6, 1 - 1e-6)))
    crossings = np.array([_crossing(mask, axis, 1) for axis in range(len(AXES))])
    widths = math.exp(-(level**2) / 2) / (math.pi * math.sqrt(2) * crossings)
    if (widths > np.array(mask.shape) / 8).any():
        raise InputError("The pores are too large for the volume to show their width; give a larger volume.")
    return _Pilot(level, widths)


def _refined(guess: _Pilot, lags: np.ndarray, observed: np.ndarray) -> _Pilot:
    def unpacked(point: np.ndarray) -> _Pilot:
        level, *log_widths = point
        return _Pilot(level, np.exp(log_widths))

    start = np.r_[guess.level, np.log(guess.widths)]
    return unpacked(optimize.least_squares(lambda point: _expected(*unpacked(point), lags) - observed, start).x)


def _simulated(
    pilot: _Pilot, shape: tuple[int, ...], lags: np.ndarray, limits: tuple[float, float] | None, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The statistics of generated volumes, and the scaling of the first of them."""
    with progress("Generating volumes", _SIMULATIONS) as advance:

        def generated(index: int) -> tuple[np.ndarray, list[float]]:
            with working(False, threads=1):
                volume = below_level(shape, pilot.widths, pilot.level, np.random.default_rng([seed, 9, index]))
            advance(1)
            return _statistic(volume, lags), _scaling(volume, limits) if index < _CHECKED else []

        statistics, scalings = zip(*thread_map(generated, range(_SIMULATIONS)), strict=True)
    return np.array(statistics), np.array(scalings[:_CHECKED])


def _posterior(model: _Crossings, pilot: _Pilot, side: int, seed: int) -> Sampled:
    def derive(theta: Theta) -> dict[str, np.ndarray]:
        shares = {f"kernel_{name}": theta[name] / side for name in _WIDTHS}
        sampled = {name: theta[name] for name in (*_WIDTHS, "tau", "level")}
        return {"porosity": special.ndtr(theta.level), **shares, **sampled}

    priors = {
        "level": Prior("normal", (0.0, 1.0)),  # the porosity is then uniform
        **dict.fromkeys(_WIDTHS, lognormal(side / 50, 2)),  # about the middle of the paper's range
        "tau": lognormal(0.002, 2),
    }
    guess = {"level": pilot.level, "tau": 0.02} | dict(zip(_WIDTHS, pilot.widths, strict=True))
    return sample_small(priors, model, [guess], Sampling(), seed, transforms={"level": SIGNED}, derive=derive)


def _checks(rock: list[float], generated: np.ndarray) -> pd.DataFrame:
    rows = []
    for name, value, column in zip(("H of porosity", "H of SSA", "SSA per voxel"), rock, generated.T, strict=True):
        low, high = np.nanquantile(column, [0.05, 0.95])
        p_value = envelope(np.array([value]), column[np.isfinite(column), None]).p_value
        rows.append((name, value, low, high, p_value))
    return pd.DataFrame(rows, columns=["quantity", "observed", "q05", "q95", "p_value"])


def fit_pores(pores: PoreSpace, *, random_seed: Seed = None, progressbar: bool = True) -> PoreFit:
    """The posterior of the kernel width along each axis and of the porosity, given what `measure_pores` read.

    The data are the porosity and the chance that two voxels differ, at three lags along each axis. Their
    bias and covariance come from generated volumes, and a misfit τ is sampled, as in the lag likelihood.

    Parameters
    ----------
    pores
        The result of `measure_pores`.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    PoreFit
        The posterior, and a check of whether generated volumes scale as this one does.

    Examples
    --------
    >>> import bayescale as bs
    >>> volume = bs.generate_pores(48, 0.04, porosity=0.3, random_seed=1)
    >>> inverse = bs.fit_pores(bs.measure_pores(volume), random_seed=1)
    >>> round(float(inverse.posterior.summary()["median"]["kernel_width_x"]), 2)
    0.04
    """
    if not isinstance(pores, PoreSpace):
        raise InputError("fit_pores takes the result of measure_pores; call that on the volume first.")
    seed = resolve_seed(random_seed)
    warnings = []
    mask = _central(pores.volume)
    if mask.shape != pores.volume.shape:
        warnings.append(f"The posterior is from the central {' × '.join(map(str, mask.shape))} voxels.")
    guess = _first_guess(mask)
    lags = np.maximum(np.round(np.outer(guess.widths, _LAG_FACTORS)), [1, 2, 3]).astype(int).ravel()
    observed = _statistic(mask, lags)
    pilot = _refined(guess, lags, observed)
    with working(progressbar):
        statistics, scalings = _simulated(pilot, mask.shape, lags, pores._lags, seed)
        # A covariance from a finite sample makes intervals too narrow, so it is inflated.
        covariance = np.cov(statistics.T) * (_SIMULATIONS + 1) / (_SIMULATIONS - 2 * len(observed) + 6)
        unbiased = observed - statistics.mean(0) + _expected(*pilot, lags)
        posterior = _posterior(_crossings(lags, unbiased, covariance), pilot, min(pores.volume.shape), seed)
    checks = _checks(_scaling(mask, pores._lags), scalings)
    if len(failed := checks.quantity[checks.p_value <= 1.01 / (_CHECKED + 1)]):
        warnings.append(f"The volume is unlike all {_CHECKED} generated ones in: {', '.join(failed)}.")
    if (tau := posterior.summary().loc["tau"]).q05 > _NOTABLE_MISFIT:
        warnings.append(
            f"One Gaussian kernel misses the two-point statistics by about {tau['median']:.0%} (tau), so the "
            "widths are approximate."
        )
    return PoreFit(posterior, checks, [*posterior.warnings, *warnings], seed)
