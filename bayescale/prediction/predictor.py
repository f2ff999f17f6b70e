"""Joint conditional draws, at any positions, from a model and the data that condition it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescale.data.layout import Layout
from bayescale.data.reshape import observed_sites
from bayescale.likelihood.regression import Basis
from bayescale.model.fitted import Fitted
from bayescale.model.rivals import drawn_from
from bayescale.prediction.field_at_data import FieldAtData
from bayescale.prediction.fine_scales import fine_scales
from bayescale.prediction.local_w import Law, LocalW, ModelW
from bayescale.prediction.pyramid import Pyramid, cell_keys, typical_spacing
from bayescale.prediction.semivariances import Semivariances, Table, hides_the_rock, semivariances_of, tabulated
from bayescale.prediction.sequence import Sequence, exact_sequence, kriged, nearby_sequence
from bayescale.prediction.trial_calibration import calibrated
from bayescale.prediction.trials import Trials, standardised
from bayescale.runtime import thread_map
from bayescale.theory.tool import Recorded, SampleCurve

_SAME_PLACE = 1e-6  # of the data's spacing
_MOST_VARIOGRAMS = 32  # from the posterior, for one request; each serves several draws
_LEAST_VARIOGRAMS = 8
_TARGET_BUDGET = 600_000  # targets times variograms, which take about 3 s of one core
_EXACT_BUDGET = 3e10  # sites cubed times variograms, likewise
_CHUNK_VALUES = 12_000_000  # sites times draws in one pass
_PREPARATION = 0.3  # about its share of the time, for the progress bar


#: Of any mean: its basis at the data, and at the targets.
Bases = tuple[Basis, Basis] | None
Advance = Callable[[float], None]
#: It is given the numbers of one pass's draws and those draws, shaped (draws, targets), in that pass's thread.
Taker = Callable[[range, np.ndarray], None]
#: From a variogram, the field at the data, a number of draws and a generator, to draws shaped (targets, draws).
Drawer = Callable[[SampleCurve, np.ndarray, int, np.random.Generator], np.ndarray]


class Sites(NamedTuple):
    records: np.ndarray  #: the number of each one's record in the layout
    positions: np.ndarray  #: (sites, dim)


class Passes(NamedTuple):
    """Draws are made in passes, each with one variogram. Pass n has the draws n, n + total, and so on."""

    draws: int
    total: int
    numbers: range  #: of those that are to be made


class Predictor:
    """For these `targets`. Distances are along the first axis, in the metric of the posterior's medians.

    Trial holes are as large as the targets call for, and at least `least_reach` spacings of the data.
    """

    def __init__(
        self, fitted: Fitted, layout: Layout, targets: Sites, seed: int, bases: Bases = None, least_reach: float = 0.0
    ) -> None:
        self._basis = bases[1] if bases else None
        self._least_reach = least_reach
        self.fitted = fitted
        self.w_varies = bool(np.any(fitted.draws.alpha < 2))
        self._is_known = fitted.model.has_known_variogram  # it is then used as it stands
        self.seed = seed
        self.curve = fitted.model.curve(fitted.draws.median())
        self._frame = self.curve.frame
        records, positions = observed_sites(layout)
        self._recorded = layout.observed
        self._is_limit = layout.flags != 0
        self._field = FieldAtData(fitted, layout, seed, bases[0] if bases else None)
        layout = self._field.layout
        self.values = layout.observed  #: of the field about its mean, as is all else here until `fill`
        corner = positions.min(0)
        data = self._frame.isotropic(positions - corner)
        wanted = self._frame.isotropic(targets.positions - corner)
        self._longest = float(np.linalg.norm(np.ptp(np.vstack([data, wanted]), axis=0))) or 1.0
        record_gap = 4 * self._longest
        points = np.c_[data, records * record_gap]
        self.data = Pyramid(points, min(typical_spacing(points), self._longest), record_gap, layout.error_variances)
        self.targets = np.c_[wanted, targets.records * record_gap]
        self.distances = self.data.nearest(self.targets, 1)[0][:, 0]
        self.fine_scales = None
        if layout.is_log and not (self._is_known or layout.has_errors):
            self.fine_scales = fine_scales(layout, self.curve, fitted.prepared.samples_per_mean)

    @cached_property
    def trials(self) -> Trials:
        return Trials(self.data, self.values, self._reach, self.tabulated, self.seed)

    @property
    def _reach(self) -> float:
        return max(self.distances.max(), self._blur, self._least_reach * self.data.cell, self.data.cell)

    @property
    def _blur(self) -> float:
        """How far the rock is, in effect, from the values that a tool records at the same depth."""
        return math.exp(self.curve.log_length) / 2 if isinstance(self.curve, Recorded) else 0.0

    def tabulated(self, semivariances: Semivariances, rock: bool = False, stretch: float = 1.0) -> Table:
        return tabulated(semivariances, _SAME_PLACE * self.data.cell, self._longest * stretch, rock)

    @cached_property
    def added_noise(self) -> float:
        """A smooth variogram with no nugget would magnify the rounding of the data."""
        if self.fine_scales is not None or self._is_known:
            return 0.0
        return self.trials.needed_noise(semivariances_of(self.curve, self._longest, rock=False))

    def _semivariances(self, curve: SampleCurve, rock: bool) -> Semivariances:
        found = semivariances_of(curve, self._longest, rock)
        if self.fine_scales is not None:
            return self.fine_scales.corrected(found)
        at_spacing = np.array([self.data.cell])
        return found.with_noise(self.added_noise * float((curve(at_spacing) / self.curve(at_spacing))[0]))

    @cached_property
    def central(self) -> Semivariances:
        return self._semivariances(self.curve, rock=False)

    @cached_property
    def _central_table(self) -> Table:
        return self.tabulated(self.central)

    @cached_property
    def _central_errors(self) -> np.ndarray:
        return self.trials.errors(self.central)

    @property
    def trial_scores(self) -> np.ndarray:
        return standardised(*self._central_errors)

    def stationary_kriging(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean and standard deviation under one variance for all places: the one that suits the trials."""
        mean, sd = kriged(self.data, self.values, self.targets, self._central_table)
        scores = self.trial_scores
        mean = mean if self._basis is None else mean + self._basis.values(self._field.scores)
        return mean, sd * (math.sqrt(np.mean(scores**2)) if len(scores) else 1.0)

    @cached_property
    def _law_and_levels(self) -> tuple[Law, np.ndarray]:
        model = ModelW(self.fitted, self.data)
        if not self.trials.rounds:
            return model.law(self._reach), np.zeros(0)
        rounds = self.trials.rounds
        return calibrated(model, self.values, rounds, self._central_errors, self._central_table, self._reach)

    @property
    def trial_levels(self) -> np.ndarray:
        """For each trial, the level of the narrowest central interval that holds its value."""
        return self._law_and_levels[1] if self.w_varies else special.erf(np.abs(self.trial_scores) / math.sqrt(2))

    def _central_mean(self, sequence: Sequence, positions: np.ndarray) -> np.ndarray:
        """The draw that has no noise."""
        values = np.zeros((len(positions), 1))
        values[: len(self.values), 0] = self.values
        sequence.draw(positions, self._central_table, values)
        return values[len(self.values) :, 0]

    def _overshoot(self, mean: np.ndarray, records: np.ndarray) -> np.ndarray:
        """How far kriging takes each target beyond the range of its record's data.

        A linear predictor carries a steep edge on into a gap. That is right for a Gaussian field, but where W varies
        the edge is more likely a rough spot that ends there.
        """
        labels, firsts = np.unique(self.data.points[:, -1], return_index=True)
        which = np.searchsorted(labels, records)
        least = np.minimum.reduceat(self.values, firsts)[which]
        greatest = np.maximum.reduceat(self.values, firsts)[which]
        return np.asarray(mean - np.clip(mean, least, greatest))

    def _variograms(self, targets: int, draws: int) -> int:
        if self._is_known and not self.w_varies:
            return 1
        return min(int(np.clip(_TARGET_BUDGET // targets, _LEAST_VARIOGRAMS, _MOST_VARIOGRAMS)), draws)

    def _sequence(self, targets: np.ndarray, distances: np.ndarray, passes: int) -> Sequence:
        _, sizes = np.unique(np.r_[self.data.points[:, -1], targets[:, -1]], return_counts=True)
        if passes * (sizes.astype(float) ** 3).sum() <= _EXACT_BUDGET:
            return exact_sequence(self.data, targets, distances)
        return nearby_sequence(self.data, targets, distances, passes)

    def _at_data(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For targets at the data's own positions: the mean of the measurements there that have no known error, or else
        NaN; and a datum there that is a limit, or else -1.
        """
        distances, nearest = self.data.nearest(targets, 8)
        here = (distances <= _SAME_PLACE * self.data.cell) & (self.data.error_variances[nearest] == 0)
        is_limit = here & self._is_limit[nearest]
        measured = here & ~is_limit
        with np.errstate(invalid="ignore"):
            means = (self._recorded[nearest] * measured).sum(1) / measured.sum(1)
        return means, np.where(is_limit, nearest, -1).max(1)

    def _drawer(self, unknown: np.ndarray, rock: bool, passes: int, advance: Advance) -> Drawer:
        """For these targets, none of which is a datum."""
        count = len(self.values)
        distinct, copies = _distinct(self.targets[unknown], _SAME_PLACE * self.data.cell)
        targets = self.targets[unknown[distinct]]
        distances = self.distances[unknown[distinct]]
        sequence = self._sequence(targets, distances, passes)
        advance(_PREPARATION / 2)
        targets = targets[sequence.order]
        rows = count + np.argsort(sequence.order)[copies]
        positions = np.vstack([self.data.points[:, :-1], targets[:, :-1]])
        law = self._law_and_levels[0] if self.w_varies else None
        if law is not None:
            distances = np.maximum(distances[sequence.order], self._blur * rock)
            mean = self._central_mean(sequence, positions)
            local_w = LocalW(law, self.data, self.values, targets, distances, mean, self._central_table)
            overshoot = self._overshoot(mean, targets[:, -1])
        advance(_PREPARATION / 2)
        share_of_a_pass = (1 - _PREPARATION) / passes
        _ = self.central  # once, and not in each thread

        def draw(curve: SampleCurve, at_data: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
            semivariances = self._semivariances(curve, rock)
            dim = positions.shape[1]
            stretch = np.linalg.solve(self._frame.matrix(dim), curve.frame.matrix(dim))
            table = self.tabulated(semivariances, rock, float(np.linalg.norm(stretch, 2)))
            values = rng.standard_normal((len(positions), draws))
            values[:count] = at_data
            if law is not None:
                # Where the data have set the spread, this draw's amplitude must not count again.
                lags = law.known_lags
                factor = np.interp(local_w.distances, lags, self.central.recorded(lags) / semivariances.recorded(lags))
                values[count:] *= local_w.root_w(draws, rng, factor)
            sequence.draw(positions @ stretch, table, values, lambda share: advance(share * share_of_a_pass))
            if law is not None:
                values[count:] -= overshoot[:, None]
            return values[rows]

        return draw

    def _known(self, rock: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The targets whose values are data, with what `_at_data` gives for them."""
        at_data = np.flatnonzero((self.distances <= _SAME_PLACE * self.data.cell) & (not rock))
        means, limits = self._at_data(self.targets[at_data])
        is_known = np.isfinite(means) | (limits >= 0)
        return at_data[is_known], means[is_known], limits[is_known]

    def passes(self, draws: int, rock: bool) -> Passes:
        """As many as time and memory call for."""
        unknown = len(self.targets) - len(self._known(rock and hides_the_rock(self.curve))[0])
        by_memory = math.ceil(draws / max(_CHUNK_VALUES // (len(self.values) + unknown), 1))
        count = max(self._variograms(max(unknown, 1), draws), by_memory)
        return Passes(draws, count, range(count))

    def draw(self, passes: Passes, rock: bool, take: Taker, advance: Advance) -> None:
        """On the data's own scale. `advance` is given shares that sum to 1 over all the passes."""
        rock = rock and hides_the_rock(self.curve)
        known, means, limits = self._known(rock)
        is_limit = np.isnan(means)
        unknown = np.delete(np.arange(len(self.targets)), known)
        if len(unknown) == 0:
            advance(1.0)
        drawer = self._drawer(unknown, rock, passes.total, advance) if len(unknown) else None
        variograms = drawn_from(self.fitted.candidates, passes.total, np.random.default_rng([self.seed, 2]))
        warp = self.fitted.model.warp

        def at_unknown(number: int, field: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
            assert drawer is not None
            rival, theta = variograms[number]
            curve = rival.curve(theta)
            if self._basis is None:
                return drawer(curve, field, draws, rng)
            scores, residuals = self._field.about_mean(curve, field, draws, rng)
            return np.asarray(drawer(curve, residuals, draws, rng) + self._basis.rows(unknown).values(scores).T)

        def one_pass(number: int) -> None:
            rng = np.random.default_rng([self.seed, 3, number])
            numbers = range(number, passes.draws, passes.total)
            coefficients = warp.draw(rng)
            field = self._field.draws(coefficients, len(numbers), rng)
            drawn = (
                field[:0]
                if drawer is None
                else warp.inverse(at_unknown(number, field, len(numbers), rng), coefficients)
            )
            values = np.empty((len(numbers), len(self.targets)))
            values[:, unknown] = drawn.T
            del drawn  # it is as large as `values`
            values[:, known] = means
            values[:, known[is_limit]] = warp.inverse(field[limits[is_limit]], coefficients).T
            take(numbers, np.clip(values, *self.fitted.data._bounds, out=values))

        thread_map(one_pass, passes.numbers)

    def fill(self, out: np.ndarray, rock: bool, advance: Advance) -> None:
        """Draw into `out`, which is shaped (draws, targets)."""

        def take(numbers: range, values: np.ndarray) -> None:
            out[numbers] = values

        self.draw(self.passes(len(out), rock), rock, take, advance)


def _distinct(points: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The index of one point at each position, and for every point the number of its position."""
    keys = cell_keys(points, tolerance)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse
