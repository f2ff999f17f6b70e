"""Other variograms that the data allow beside the one that was sampled, and the average over them all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescale.model.model import Model
from bayescale.sampling.priors import Prior
from bayescale.sampling.theta import Theta


class Rival(NamedTuple):
    """Its other parts are those of the sampled model, but for a nugget."""

    model: Model
    draws: Theta
    log_odds: float = 0.0  #: against the sampled model


def probabilities(rivals: Sequence[Rival]) -> np.ndarray:
    return np.asarray(special.softmax([rival.log_odds for rival in rivals]))


def drawn_from(rivals: Sequence[Rival], count: int, rng: np.random.Generator) -> list[tuple[Model, Theta]]:
    """From their mixture. Each has its share of the draws to within one."""
    orders = [rng.permutation(rival.draws.size) for rival in rivals]
    marks = (rng.permutation(count) + rng.random()) / count
    chosen = np.searchsorted(np.cumsum(probabilities(rivals))[:-1], marks)
    return [
        (rivals[which].model, rivals[which].draws.draw(orders[which][number % len(orders[which])]))
        for number, which in enumerate(chosen)
    ]


class AveragedH(NamedTuple):
    """The posterior of H over all the scaling models that are close, each weighted by its probability."""

    values: np.ndarray
    weights: np.ndarray
    prior: Prior  #: the widest of theirs
    names: list[str]

    def interval(self) -> dict[str, float]:
        found = np.quantile(self.values, [0.5, 0.05, 0.95], weights=self.weights, method="inverted_cdf")
        return dict(zip(("median", "q05", "q95"), found.tolist(), strict=True))


def averaged_h(rivals: Sequence[Rival]) -> AveragedH | None:
    """None unless several of them have an H to average."""
    scaling = [one for one in rivals if one.model.variogram.has_h and not one.model.priors["H"].fixed]
    if len(scaling) < 2:
        return None
    sizes = [one.draws.size for one in scaling]
    return AveragedH(
        values=np.concatenate([np.ravel(one.draws.H) for one in scaling]),
        weights=np.repeat(probabilities(scaling) / sizes, sizes),
        prior=max((one.model.priors["H"] for one in scaling), key=lambda prior: np.ptp(prior.support)),
        names=[one.model.variogram.name for one in scaling],
    )
