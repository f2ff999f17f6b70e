"""Tests whose p-values come from simulating the fitted model at the data's own locations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayescale.data.display import Result, Section, plain
from bayescale.data.field import Field, as_field
from bayescale.generate.sampler import Batch, FieldSampler
from bayescale.inference.surrogate import COUNT, Surrogate
from bayescale.runtime import Seed, resolve_seed, working
from bayescale.scaling.design import Design, lag_design
from bayescale.scaling.exponents import curvature
from bayescale.scaling.regression import slope
from bayescale.scaling.series import design_along

ORDERS = np.arange(1, 9) / 2


def upper_p_value(statistics: np.ndarray) -> np.ndarray:
    """The share of rows, the first being the data's, that are at least as great as the first."""
    return np.asarray((statistics >= statistics[0]).mean(0))


@dataclass(repr=False)
class Multifractality(Result):
    """The outcome of `multifractality`.

    `table` has ξ(q) beside the 90% envelope of monofractal simulations. `curvature` is c in
    ξ = a q - c q², and `p_value` is how often the simulations curve as much.
    """

    table: pd.DataFrame
    curvature: float
    p_value: float
    null: str
    warnings: list[str]

    @property
    def verdict(self) -> str:
        found = f"(curvature {self.curvature:.3g}, p = {self.p_value:.3f})"
        if self.p_value <= 0.05:
            return f"ξ(q) is more curved than samples of {self.null} are {found}: that model does not explain it."
        return f"ξ(q) is no more curved than samples of {self.null} are {found}: there is no sign of multifractality."

    def to_dict(self) -> dict[str, Any]:
        return plain({"curvature": self.curvature, "p_value": self.p_value, "envelope": self.table, "null": self.null})

    def _sections(self) -> list[Section]:
        return [("Multifractality", self.verdict), ("ξ(q) and its monofractal envelope", self.table)]


def multifractality_of(surrogate: Surrogate, design: Design, mine: np.ndarray) -> Multifractality:
    logs = surrogate.log_moments(design, ORDERS.tolist(), surrogate.from_model())[..., mine]
    xi = slope(np.log(design.lags[mine]), logs)
    # Each simulation is turned to the data's slope at the least order, so the envelope shows curvature alone.
    turned = xi[1:] + ORDERS / ORDERS[0] * (xi[0, 0] - xi[1:, :1])
    low, middle, high = np.quantile(turned, [0.05, 0.5, 0.95], 0)
    table = pd.DataFrame({"xi": xi[0], "q05": low, "median": middle, "q95": high}, pd.Index(ORDERS, name="order"))
    bend, model = curvature(ORDERS, xi), surrogate.study.best.parameters
    null = f"the fitted {model.family} field with a {model.variogram} variogram"
    return Multifractality(table, float(bend[0]), float(upper_p_value(bend)), null, [])


def multifractality(
    data: Field,
    lags: tuple[float, float] | None = None,
    *,
    family: str = "auto",
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Multifractality:
    """Is ξ(q) over the range `lags` more curved than samples of the fitted monofractal model are?

    By default that model is the best sub-Gaussian field, whose W may vary by segment. With
    family="gaussian" it has one W for the record, as in the papers, and is easier to reject.
    """
    with working(progressbar):
        surrogate = Surrogate(data, resolve_seed(random_seed), family)
        design = lag_design(surrogate.layout, lags, by_axis=surrogate.layout.steps is not None)
        result = multifractality_of(surrogate, design, design.axis == design.axis[0])
    result.warnings = list(data.warnings)
    return result


def _normality_statistics(samples: np.ndarray) -> np.ndarray:
    """Kolmogorov's D, 1 - W and χ² for each row, against the normal law with the row's mean and variance."""
    samples = np.sort(samples[:, :: -(-samples.shape[1] // 5000)], 1)
    n, bins = samples.shape[1], _bins(samples.shape[1])
    share = special.ndtr((samples - samples.mean(1, keepdims=True)) / samples.std(1, ddof=1, keepdims=True))
    distance = np.abs(share - (np.arange(n) + 0.5) / n).max(1) + 0.5 / n
    counts = np.array([np.bincount(np.minimum(row * bins, bins - 1).astype(int), minlength=bins) for row in share])
    shapiro = [1 - stats.shapiro(row / np.ptp(row)).statistic for row in samples]
    return np.c_[distance, shapiro, ((counts - n / bins) ** 2).sum(1) * bins / n]


def _bins(n: int) -> int:
    return max(int(2 * n**0.4), 4)


def normality_of(surrogate: Surrogate, data: Field, lags: Any, axis: int | str | None) -> pd.DataFrame:
    design, mine = design_along(as_field(surrogate.layout, data), lags, axis, 3, 1 / 32)
    seen = [np.isfinite(record.values) for record in surrogate.layout.records]

    def series(batch: Batch) -> list[np.ndarray]:
        values = np.concatenate([part[:, mask] for part, mask in zip(batch, seen, strict=True)], 1)
        return [values, *(design.increments(batch, k) for k in mine)]

    sampler = FieldSampler(surrogate.study.best.curve, surrogate.layout, None, stationary=True)
    found = surrogate.statistics(
        lambda batch: np.stack([_normality_statistics(s) for s in series(batch)], 1), sampler.draw
    )
    rows, rng = [], np.random.default_rng([surrogate.seed, 7])
    for k, (lag, sample) in enumerate(zip([np.nan, *design.lags[mine]], series(design.data), strict=True)):
        sample = sample[0, :: -(-sample.shape[1] // 5000)]
        (distance, shapiro, chi), p, n = found[0, k], upper_p_value(found[:, k]), len(sample)
        independent = np.r_[distance, _normality_statistics(rng.standard_normal((COUNT, n)))[:, 0]]
        tests = [
            ("Kolmogorov-Smirnov", distance, stats.kstwo.sf(distance, n), p[0]),
            ("Lilliefors", distance, upper_p_value(independent), p[0]),
            ("Shapiro-Wilk", 1 - shapiro, stats.shapiro(sample / np.ptp(sample)).pvalue, p[1]),
            ("chi-square", chi, stats.chi2.sf(chi, _bins(n) - 3), p[2]),
        ]
        rows += [("increments" if k else "values", lag, name, *map(float, numbers)) for name, *numbers in tests]
    return pd.DataFrame(rows, columns=["of", "lag", "test", "statistic", "p_textbook", "p_value"])


def normality_tests(
    data: Field,
    lags: Sequence[float] | None = None,
    *,
    axis: int | str | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Four tests of normality, for the values and for the increments at `lags`.

    `p_value` comes from Gaussian fields with the fitted variogram, so it allows for the fitted mean and
    variance and for dependence; the first two tests then coincide. `p_textbook` assumes independent values.
    Long series are thinned to 5,000.
    """
    with working(progressbar):
        return normality_of(Surrogate(data, resolve_seed(random_seed), "gaussian"), data, lags, axis)
