"""Two scaling regimes: within layers and between them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.analysis.surrogate import Surrogate
from bayescale.data.field import Field
from bayescale.display import Result, Section, plain
from bayescale.errors import InputError
from bayescale.likelihood.misfit import CorrelatedErrors, simulated_errors
from bayescale.runtime import Seed, resolve_seed, working
from bayescale.sampling.posterior import Sampling
from bayescale.sampling.priors import Prior, lognormal, uniform
from bayescale.sampling.small_models import Sampled, sample_small
from bayescale.sampling.theta import SIGNED, Theta
from bayescale.scaling.design import lag_design
from bayescale.scaling.regression import LEAST_REGIME_LAGS, BrokenLine, broken_line
from bayescale.scaling.structure import axis_number
from bayescale.theory.arrays import Array, namespace

_NAMES = ("H_within", "H_between", "crossover")
_CORNER = 0.15  # in ln lag: rounds the corner over about one lag, so that the gradient is continuous


class _TwoLines(NamedTuple):
    x: Array
    observed: Array
    errors: CorrelatedErrors

    def __call__(self, theta: Theta) -> Array:
        xp = namespace(self, theta)
        offset = self.x - theta.log("crossover")
        beyond = xp.logaddexp(0.0, offset / _CORNER) * _CORNER
        line = theta.log("level") + theta.H_within * offset + (theta.H_between - theta.H_within) * beyond
        return self.errors.log_density(self.observed - line, theta.tau)


@dataclass(repr=False)
class Regimes(Result):
    """The outcome of `fit_regimes`.

    Attributes
    ----------
    table
        `H_within`, `H_between` and the `crossover` lag: the regression beside the posterior.
    clear
        Whether the data show two regimes at all.
    posterior
        A `Sampled`.
    sample
        S¹ at each lag.
    """

    table: pd.DataFrame
    clear: bool
    posterior: Sampled
    warnings: list[str]
    sample: pd.DataFrame
    length_unit: str
    _line: BrokenLine

    @property
    def _crossover(self) -> float:
        """The one that is quoted, and at which the regimes are parted."""
        return float(self.table["median"]["crossover"])

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale scaling --json` prints for this part.
        """
        return plain({"clear": self.clear, **self.table.to_dict("index"), "warnings": self.warnings})

    def _sections(self) -> list[Section]:
        return [(f"Two regimes of S¹ ({'a clear' if self.clear else 'no clear'} cross-over)", self.table)]


def regimes_of(lags: np.ndarray, observed: np.ndarray, simulated: np.ndarray, seed: int, unit: str) -> Regimes:
    """From ln S¹ of the data, and of simulations like them, one to a row."""
    x = np.log(lags)
    line = broken_line(x, observed)
    errors = simulated_errors(simulated)
    priors = {
        "H_within": uniform(-0.5, 1.5),
        "H_between": uniform(-0.5, 1.5),
        "crossover": Prior("loguniform", (float(lags[1]), float(lags[-2]))),
        "level": lognormal(np.exp(observed.mean()), 5),
        "tau": lognormal(0.02, 1.5),
    }
    guess = {
        "H_within": line.before,
        "H_between": line.after,
        "crossover": np.exp(line.knot),
        "level": np.exp(line.level),
    }
    model = _TwoLines(x, observed, errors)
    posterior = sample_small(
        priors, model, [guess], Sampling(), seed, transforms={"H_within": SIGNED, "H_between": SIGNED}
    )
    table = posterior.summary().loc[list(_NAMES)]
    table.insert(0, "regression", [guess[name] for name in _NAMES])
    within = table.loc["H_within"]
    between = table.loc["H_between"]
    apart = within.q05 > between.q95 or within.q95 < between.q05
    clear = bool(line.clear and apart)
    sample = pd.DataFrame({"lag": lags, "S1": np.exp(observed)})
    unclear = ["The data show no clear cross-over, so the two regimes' figures mean little."]
    return Regimes(table, clear, posterior, posterior.warnings if clear else unclear, sample, unit, line)


def fit_regimes(
    data: Field,
    lags: tuple[float, float] | None = None,
    *,
    axis: int | str = 0,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Regimes:
    """Fit two joined power laws to S¹: the cross-over lag, and H below and above it.

    The posterior's errors are simulated, as in the lag likelihood.

    Parameters
    ----------
    data
        From `read`, `Field` or `simulate`.
    lags
        The least and the greatest to fit; by default from one step to a quarter of the record.
    axis
        The name or the number of an axis.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    Regimes
        The regression beside the posterior, and whether there are two regimes at all.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> bs.fit_regimes(log, random_seed=1).table.index.tolist()
    ['H_within', 'H_between', 'crossover']
    """
    seed = resolve_seed(random_seed)
    with working(progressbar):
        surrogate = Surrogate(data, seed)
        design = lag_design(surrogate.layout, lags, 24, by_axis=not surrogate.layout.is_points, share=1 / 4)
        mine = (design.axis == axis_number(data, axis)) | (design.axis < 0)
        if mine.sum() < LEAST_REGIME_LAGS:
            raise InputError(f"Two regimes need {LEAST_REGIME_LAGS} lags, and there are {mine.sum()}; widen --lags.")
        logs = surrogate.log_moments(design, [1.0])[:, 0, mine]
        return regimes_of(design.lags[mine], logs[0], logs[1:], seed, data.length_unit)
