"""The values themselves, beside those of fields from the posterior: their histogram, skewness and extremes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescale.checks.envelopes import BAND, Outcome, envelope, quantiles_of_sorted
from bayescale.data.censoring import AT_LEAST, AT_MOST
from bayescale.data.layout import Layout
from bayescale.data.reshape import with_data_means
from bayescale.generate.sampler import Batch
from bayescale.model.warps import NoWarp

#: The first and the last are the least value and the greatest.
PROBABILITIES = np.array([0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1])
VALUE_CHECKS = ("histogram of values", "extremes of values", "skewness of values")
_MOST_SORTED = 20_000  # values; more would only slow the sort
_MEDIAN = int(np.flatnonzero(PROBABILITIES == 0.5)[0])


class Described(NamedTuple):
    """Each has a row for every field."""

    quantiles: np.ndarray
    spread: np.ndarray  #: the mean distance from the median, which few extremes do not rule
    skewness: np.ndarray

    @property
    def shape(self) -> np.ndarray:
        """The quantiles, in spreads from the median. One field's level and variance are too much a matter of chance."""
        return np.asarray((self.quantiles - self.quantiles[:, [_MEDIAN]]) / self.spread[:, None])


def _described(rows: np.ndarray) -> Described:
    return Described(rows[:, :-2], rows[:, -2], rows[:, -1])


class ValueStatistics:
    """Of simulations at the places of `layout`, once they have its `mean`, are unwarped, and are cut at the limits."""

    def __init__(self, samples: Layout, layout: Layout, warp: NoWarp, mean: np.ndarray) -> None:
        self._mean = mean
        self._layout = layout
        self._warp = warp
        under, over = (samples.observed[samples.flags == side] for side in (AT_MOST, AT_LEAST))
        self._limits = under.min() if len(under) else -np.inf, over.max() if len(over) else np.inf

    def __call__(self, batch: Batch) -> np.ndarray:
        fields = self._layout.observed_in(with_data_means(self._layout, batch)) + self._mean
        ends = np.c_[fields.min(1), fields.max(1)]
        # The warp keeps their order, and is undone several times as quickly in it.
        ranked = np.sort(fields[:, :: fields.shape[1] // _MOST_SORTED + 1])
        values = np.clip(self._warp.inverse(ranked), *self._limits)
        quantiles = quantiles_of_sorted(values, PROBABILITIES)
        quantiles[:, [0, -1]] = np.clip(self._warp.inverse(ends), *self._limits)
        spread = np.abs(values - quantiles[:, [_MEDIAN]]).mean(1)
        deviations = values - values.mean(1, keepdims=True)
        with np.errstate(invalid="ignore", divide="ignore"):  # a field may lie wholly beyond a limit
            skewness = (deviations**2 * deviations).mean(1) / (deviations**2).mean(1) ** 1.5
        return np.c_[quantiles, np.maximum(spread, np.finfo(float).tiny ** 0.5), np.nan_to_num(skewness)]


def _name_of(probability: float) -> str:
    if probability in (0, 1):
        return "the greatest value" if probability else "the least value"
    return f"the {probability:.0%} quantile"


def value_outcomes(of_data: np.ndarray, of_simulations: np.ndarray) -> Iterator[Outcome]:
    """From the rows that `ValueStatistics` gives."""
    data = _described(of_data)
    simulations = _described(of_simulations)
    is_end = np.isin(PROBABILITIES, (0, 1))
    histogram, extremes, skewness = VALUE_CHECKS
    for name, chosen in ((histogram, ~is_end), (extremes, is_end)):
        found = envelope(data.shape[:, chosen], simulations.shape[:, chosen])
        point = np.flatnonzero(chosen)[found.point]
        own = data.quantiles[0, point]
        low, high = data.quantiles[0, _MEDIAN] + data.spread[0] * np.array([found.low, found.high])
        text = (
            f"{_name_of(PROBABILITIES[point])} is {own:.3g}, where fields of that spread have {low:.3g} to {high:.3g}"
        )
        yield Outcome(name, found.p_value, found.beyond / max(abs(found.value), 1.0), text)
    found = envelope(data.skewness[:, None], simulations.skewness[:, None])
    text = f"it is {found.value:.2f}, where the fields have {found.low:.2f} to {found.high:.2f}"
    yield Outcome(skewness, found.p_value, found.beyond / max(abs(found.value), 1.0), text)


def values_group(of_data: np.ndarray, of_simulations: np.ndarray) -> xr.Dataset:
    """For the table and the figure. The band is of the fields as they are, at their own spread."""
    data = _described(of_data)
    simulations = _described(of_simulations)
    variables = {
        "observed": ("probability", data.quantiles[0]),
        "predicted": (("quantile", "probability"), np.quantile(simulations.quantiles, BAND, 0)),
        "observed_skewness": data.skewness[0],
        "predicted_skewness": ("quantile", np.quantile(simulations.skewness, BAND)),
    }
    return xr.Dataset(variables, {"probability": PROBABILITIES, "quantile": list(BAND)})
