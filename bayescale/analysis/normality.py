"""Tests of normality, with p-values from Gaussian fields simulated at the data's own locations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayescale.analysis.surrogate import COUNT, Surrogate
from bayescale.checks.envelopes import upper_p_value
from bayescale.data.field import Field, as_field
from bayescale.generate.sampler import Batch, FieldSampler
from bayescale.runtime import Seed, resolve_seed, working
from bayescale.scaling.series import design_along


def _normality_statistics(samples: np.ndarray) -> np.ndarray:
    """Kolmogorov's D, 1 - W and χ² for each row, against the normal law with the row's mean and variance."""
    samples = np.sort(samples[:, :: -(-samples.shape[1] // 5000)], 1)
    n = samples.shape[1]
    bins = _bins(samples.shape[1])
    share = special.ndtr((samples - samples.mean(1, keepdims=True)) / samples.std(1, ddof=1, keepdims=True))
    distance = np.abs(share - (np.arange(n) + 0.5) / n).max(1) + 0.5 / n
    counts = np.array([np.bincount(np.minimum(row * bins, bins - 1).astype(int), minlength=bins) for row in share])
    shapiro = [1 - stats.shapiro(row / np.ptp(row)).statistic for row in samples]
    return np.c_[distance, shapiro, ((counts - n / bins) ** 2).sum(1) * bins / n]


def _bins(n: int) -> int:
    return max(int(2 * n**0.4), 4)


def normality_of(surrogate: Surrogate, data: Field, lags: Any, axis: int | str | None) -> pd.DataFrame:
    design, mine = design_along(as_field(surrogate.layout, data), lags, axis, 3, 1 / 32)

    def series(batch: Batch) -> list[np.ndarray]:
        return [surrogate.layout.observed_in(batch), *(design.increments(batch, k) for k in mine)]

    sampler = FieldSampler(surrogate.best.peak.curve, surrogate.layout, None, stationary=True)
    found = surrogate.statistics(
        lambda batch: np.stack([_normality_statistics(s) for s in series(batch)], 1), sampler.draw
    )
    rows = []
    rng = np.random.default_rng([surrogate.seed, 7])
    for k, (lag, sample) in enumerate(zip([np.nan, *design.lags[mine]], series(design.data), strict=True)):
        sample = sample[0, :: -(-sample.shape[1] // 5000)]
        distance, shapiro, chi = found[0, k]
        p = upper_p_value(found[:, k])
        n = len(sample)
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

    Parameters
    ----------
    data
        From `read`, `Field` or `simulate`.
    lags
        In the data's unit; by default about three, from one step to 1/32 of the record.
    axis
        The name or the number of an axis. The default is the first of a grid, and all directions for points.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    pandas.DataFrame
        A row for each test, of the values and at each lag.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> bs.normality_tests(log, lags=[1], random_seed=1).test.unique().tolist()
    ['Kolmogorov-Smirnov', 'Lilliefors', 'Shapiro-Wilk', 'chi-square']
    """
    with working(progressbar):
        return normality_of(Surrogate(data, resolve_seed(random_seed), "gaussian"), data, lags, axis)
