"""Fields like the data, from a quick fit. They give a statistic its sampling error."""

from collections.abc import Callable, Sequence

import numpy as np

from bayescale.data.field import Field, varying_layout
from bayescale.data.reshape import without_copies
from bayescale.generate.sampler import Batch, Draw, simulated
from bayescale.model.prepared import Prepared
from bayescale.scaling.design import Design
from bayescale.selection.by_lags import lag_data, pilot_curve, select_by_lags
from bayescale.selection.latent import Latent
from bayescale.selection.request import Request
from bayescale.theory.subordinators import GAUSSIAN

COUNT = 199  # with the data they make 200, so p-values are whole multiples of 0.005


class Surrogate:
    def __init__(self, data: Field, seed: int, family: str = "auto") -> None:
        request = Request(family=family, segment="realization" if family == GAUSSIAN else None, published_range=True)
        layout = without_copies(varying_layout(data))
        self._data = lag_data(layout, request, 4)
        given = Prepared(layout, layout), Latent(layout)
        self.best = select_by_lags(*given, self._data, self._data.white, request, seed).best
        self.seed = seed
        self.layout = self.best.prepared.layout

    def like_data(self) -> Draw:
        """Draws that keep the data's own pattern of calm and rough stretches."""
        return self._data.imitation(pilot_curve(self.best))

    def from_model(self) -> Draw:
        """Draws with a fresh W for each segment."""
        return self.best.model.sampler(self.best.peak.theta, self.layout).draw

    def statistics(self, statistic: Callable[[Batch], np.ndarray], draw: Draw | None = None) -> np.ndarray:
        """The statistic of the data, followed by that of each simulation."""
        observed = statistic([record.values[None] for record in self.layout.records])
        return np.concatenate(
            [observed, simulated(draw or self.like_data(), statistic, self.layout, COUNT, [self.seed, 6])]
        )

    def log_moments(self, design: Design, orders: Sequence[float]) -> np.ndarray:
        return self.statistics(lambda batch: np.log(np.maximum(design.moments(batch, orders), 1e-300)))
