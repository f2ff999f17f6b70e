"""The statistic of a log: its sample variogram, with each pair weighted by one over the local roughness.

A few rough zones then no longer rule it. Its bias and covariance come from logs whose innovations are the data's own
with random signs. Those keep every feature of W, so they need no model of it, and leave the weights as they are.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayescale.data.layout import Layout
from bayescale.data.reshape import per_record
from bayescale.errors import InputError
from bayescale.generate.line import Line
from bayescale.generate.sampler import Batch, Draw, simulated
from bayescale.likelihood.lags import LagSummary, rough_covariance, simulated_covariance
from bayescale.likelihood.mean_squares import LocalScales
from bayescale.likelihood.regression import no_terms
from bayescale.likelihood.whitening import Whitened
from bayescale.scaling.design import Design, spaced_shifts
from bayescale.scaling.long_logs import weighted_square_sums
from bayescale.theory.support import mixed_lag_map
from bayescale.theory.tool import SampleCurve

_MARGIN = 8  # values on each side of a pair, plus half its lag, over which the roughness is taken
_CALMEST = 0.01  # of the lower quartile of the roughness; a stuck tool must not get all the weight
#: The relative misfit that is allowed for a response whose shape is not Gaussian. It falls as 1 / lag².
_SHAPE_MISFIT = 0.02
_FINE_LAGS = 4  # within one mean; they tell the tool from its noise
_FINE_MISFIT = 0.04  # of each, since resampling and rounding act there too
#: An error common to all lags, which only the amplitude feels. Behind a tool that is known less well than this in any
#: case, and without it the posterior is a thin, curved sheet.
_LEVEL_SLACK = 0.08


def _window_means(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Of the finite values in each window; NaN where there are none."""
    seen = np.isfinite(values)
    sums = np.r_[0, np.cumsum(np.where(seen, values, 0))]
    counts = np.r_[0, np.cumsum(seen)]
    starts = starts.clip(0, len(values))
    stops = stops.clip(0, len(values))
    with np.errstate(invalid="ignore"):
        return (sums[stops] - sums[starts]) / (counts[stops] - counts[starts])


def _pair_weights(values: np.ndarray, squares: np.ndarray, shift: int, floor: float) -> np.ndarray:
    """For the pairs of one record at this lag; 0 for those that a gap breaks."""
    first = np.arange(max(len(values) - shift, 0))
    margin = _MARGIN + shift // 2
    roughness = _window_means(squares, first - margin, first + shift + margin + 1)
    return np.nan_to_num(np.isfinite(values[shift:] - values[:-shift]) / (roughness + floor))


def _on_ring(squares: np.ndarray, size: int) -> np.ndarray:
    """The innovations' sizes, with the local roughness in the gaps, and mirrored beyond both ends."""
    cells = np.arange(len(squares))
    seen = np.isfinite(squares)
    local = _window_means(squares, cells[seen] - _MARGIN, cells[seen] + _MARGIN + 1)
    filled = np.where(seen, squares, np.interp(cells, cells[seen], local) if seen.any() else 1.0)
    before = (size - len(filled)) // 2
    return np.sqrt(np.roll(np.pad(filled, (before, size - len(filled) - before), "symmetric"), -before))


class WeightedLags:
    """`design` is of the values that were whitened. Behind a tool those are means of the `samples`."""

    def __init__(self, design: Design, scales: LocalScales, samples: Layout | None, shortest: float = 0.0) -> None:
        layout = design.layout
        self.design = design
        self.scales = scales
        self.mean = no_terms(0)  #: the estimator that the values are the residual of
        self._has_tool = samples is not None
        self._shortest = shortest
        self._shifts = (design.lags / layout.steps[0]).round().astype(int)
        self._squares = per_record(layout, scales.standardised**2)
        floor = _CALMEST * np.quantile(np.exp(scales.x), 0.25)
        self._weights = []
        for shift in self._shifts:
            pairs = zip(layout.records, self._squares, strict=True)
            weights = [_pair_weights(record.values, squares, shift, floor) for record, squares in pairs]
            total = sum(one.sum() for one in weights)
            self._weights.append([one / total for one in weights])
        statistic = self._statistic([np.nan_to_num(values) for values in design.data])[0]
        if not np.isfinite(statistic).all():
            lag = design.lags[~np.isfinite(statistic)][0]
            raise InputError(f"Every increment at lag {lag:g} is zero; choose other --lags or another column.")

        samples = samples or layout
        factor = layout.coarsen // samples.coarsen
        first = max(int(np.ceil(shortest / samples.steps[0] - 0.01)), 1)
        fine = spaced_shifts(first, factor - 1, _FINE_LAGS) if self._shifts[0] == 1 else np.zeros(0, int)
        self.statistic = np.r_[[self._fine_statistic(samples, factor, shift) for shift in fine], statistic]
        self.lags = np.r_[fine * samples.steps[0], design.lags]
        #: The simulated lag whose errors each lag shares.
        self._simulated_lag = np.r_[0 * fine, np.arange(len(design.lags))]
        self.pairs = design.pairs[self._simulated_lag] * np.r_[0 * fine + factor, 0 * self._shifts + 1]
        self.axis = np.zeros(len(self.lags), int)
        self._fine = np.arange(len(self.lags)) < len(fine)
        if layout.is_point_support:
            self._map = design.nodes, design.weights
        else:
            widths = np.where(self._fine, samples.coarsen, layout.coarsen)
            self._map = mixed_lag_map(layout.steps[0] / layout.coarsen, widths, self.lags)

    def holding(self, samples: Layout, white: Whitened) -> "WeightedLags":
        """For other values at the same places."""
        design = replace(self.design, layout=white.layout)
        return WeightedLags(design, white.scales, samples if self._has_tool else None, self._shortest)

    def _statistic(self, batch: Sequence[np.ndarray]) -> np.ndarray:
        """ln of the weighted semivariance, shaped (simulations, lags)."""
        sums = np.zeros((len(batch[0]), len(self._shifts)))
        for lag, (shift, weights) in enumerate(zip(self._shifts, self._weights, strict=True)):
            for values, of_record in zip(batch, weights, strict=True):
                sums[:, lag] += weighted_square_sums(values, shift, of_record)
        with np.errstate(divide="ignore"):
            return np.log(sums / 2)

    def _fine_statistic(self, samples: Layout, factor: int, shift: int) -> float:
        """Of the samples themselves, with the weights of the neighbouring means that they lie in."""
        total = 0.0
        for record, weights in zip(samples.records, self._weights[0], strict=True):
            first = np.arange(len(weights) * factor) + (factor - shift) // 2
            increments = np.nan_to_num(record.values[first + shift] - record.values[first])
            total += increments**2 @ np.repeat(weights, factor) / factor
        return float(np.log(total / 2))

    def imitation(self, curve: SampleCurve) -> Draw:
        """Logs with the data's own innovations, each with a random sign. `curve` is the variogram over κ."""
        layout = self.design.layout
        lines = {
            count: Line(curve, 0.0, count, layout.steps[0], layout.coarsen, causal_tool=True)
            for count in {len(squares) for squares in self._squares}
        }
        parts = [(lines[len(one)], _on_ring(one, lines[len(one)].size[0])) for one in self._squares]

        def draw(count: int, rng: np.random.Generator) -> Batch:
            batch = []
            for line, sizes in parts:
                signs = 2 * rng.integers(2, size=(count, len(sizes)), dtype="int8") - 1
                batch.append(line.colour(sizes * signs, np.ones(count), rng))
            return self.mean.residuals(layout, batch)

        return draw

    def _summary(self, bias: np.ndarray, covariance: np.ndarray) -> LagSummary:
        """From those of the simulated lags."""
        which = self._simulated_lag
        covariance = covariance[np.ix_(which, which)]
        if self._has_tool:
            misfit = np.where(self._fine, _FINE_MISFIT, _SHAPE_MISFIT / self._shifts[which] ** 2)
            sampling = 2 / self.design.pairs[0] * np.outer(self._fine, self._fine)
            covariance = covariance + np.diag(misfit**2) + sampling + _LEVEL_SLACK**2
        scales = self.scales
        return LagSummary(*self._map, self.statistic, bias[which], covariance, scales.x, scales.dof, scales.weight)

    def rough(self, order: float) -> LagSummary:
        """A summary that is good enough for a first pilot fit."""
        levels = np.zeros(len(self._shifts))
        for lag, (shift, weights) in enumerate(zip(self._shifts, self._weights, strict=True)):
            for squares, of_record in zip(self._squares, weights, strict=True):
                first = np.arange(len(of_record))
                levels[lag] += np.nan_to_num(_window_means(squares, first + 1, first + shift + 1)) @ of_record
        return self._summary(np.log(levels), rough_covariance(self.design))

    def summaries(self, pilot: SampleCurve, orders: Sequence[float], count: int, seed: int) -> dict[float, LagSummary]:
        """The weights tame any tails, so one summary serves every order."""
        nodes, weights = self._map
        expected = np.log(weights @ pilot.along(nodes))[~self._fine]
        departures = simulated(self.imitation(pilot), self._statistic, self.design.layout, count, [seed, 1]) - expected
        summary = self._summary(departures.mean(0), simulated_covariance(departures))
        return dict.fromkeys(orders, summary)
