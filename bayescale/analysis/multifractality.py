"""Is a curved ξ(q) multifractality, or what samples of the fitted monofractal model give?"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial import KDTree

from bayescale.analysis.surrogate import Surrogate
from bayescale.checks.envelopes import upper_p_value
from bayescale.data.field import Field, warnings_as_measured
from bayescale.data.layout import Record
from bayescale.data.segments import observed_labels
from bayescale.display import Result, Section, plain
from bayescale.generate.sampler import Batch
from bayescale.likelihood.segmentation import USUAL_SEGMENT
from bayescale.runtime import Seed, resolve_seed, working
from bayescale.scaling.design import Design, lag_design
from bayescale.scaling.exponents import curvature
from bayescale.scaling.regression import slope

ORDERS = np.arange(1, 9) / 2
_LEVEL = 0.05  # the usual level of a test


@dataclass(repr=False)
class Multifractality(Result):
    """The outcome of `multifractality`.

    Attributes
    ----------
    table
        ξ(q) beside the 90% envelope of monofractal simulations.
    curvature
        c in ξ = a q - c q².
    p_curvature
        How often the simulations curve as much.
    p_clustering
        How often their rough stretches cluster as much.
    p_value
        The two, joined into one test.
    null
        The monofractal model, in words.
    verdict
        The finding, in words.
    """

    table: pd.DataFrame
    curvature: float
    p_value: float
    p_curvature: float
    p_clustering: float
    null: str
    warnings: list[str]

    @property
    def _p_values(self) -> str:
        return (
            f"p = {self.p_value:.3f}, which joins two tests: {self.p_curvature:.3f} for the curvature of ξ(q), and "
            f"{self.p_clustering:.3f} for the clustering of rough stretches"
        )

    @property
    def verdict(self) -> str:
        found = f"({self._p_values})"
        if self.p_value > _LEVEL:
            return f"ξ(q) is within reach of samples of {self.null} {found}: there is no sign of multifractality."
        if self.p_curvature <= self.p_clustering:
            return f"ξ(q) is more curved than samples of {self.null} are {found}: that model does not explain it."
        return (
            f"Rough stretches cluster over longer distances than in samples of {self.null} {found}. A cascade does "
            "that, and so do layers: multifractality is not ruled out."
        )

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale scaling --json` prints for this part.
        """
        keys = ("curvature", "p_value", "p_curvature", "p_clustering", "null")
        return plain({key: getattr(self, key) for key in keys} | {"envelope": self.table})

    def _sections(self) -> list[Section]:
        return [("Multifractality", self.verdict), ("ξ(q) and its monofractal envelope", self.table)]


def _partners(record: Record) -> np.ndarray:
    """A near neighbour for each observed value."""
    if record.coords is None:
        return np.abs(np.arange(np.isfinite(record.values).sum()) - 1) % np.isfinite(record.values).sum()
    nearest = KDTree(record.coords).query(record.coords, 2)[1]
    own = np.arange(len(nearest))
    return np.asarray(np.where(nearest[:, 0] == own, nearest[:, 1], nearest[:, 0]) % len(nearest))


def _clustering(surrogate: Surrogate) -> Callable[[Batch], np.ndarray]:
    """The share of the roughness's variance among segments that is left among sets of eight of them.

    A W for each segment can curve ξ(q) as much as a cascade does, but it has no memory beyond the segment.
    """
    layout = surrogate.layout
    size = surrogate.best.model.w.segment or USUAL_SEGMENT
    partners = [_partners(r) for r in layout.records]
    labels = [observed_labels(layout, k * size) for k in (1, 8)]
    edges = np.cumsum([len(one) for one in partners])[:-1]

    def statistic(batch: Batch) -> np.ndarray:
        parts = zip(np.split(layout.observed_in(batch), edges, 1), partners, strict=True)
        ranks = np.hstack([(stats.rankdata(np.abs(v - v[:, near]), axis=1) - 0.5) / len(near) for v, near in parts])
        small, large = (
            [(np.bincount(label, row - 0.5) ** 2 / np.maximum(np.bincount(label), 1)).sum() for row in ranks]
            for label in labels
        )
        return np.round(np.divide(large, np.add(small, 1e-9)), 9)

    return statistic


def multifractality_of(surrogate: Surrogate, design: Design, mine: np.ndarray) -> Multifractality:
    clustering = _clustering(surrogate)
    x = np.log(design.lags[mine])

    def statistics(batch: Batch) -> np.ndarray:
        logs = np.log(np.maximum(design.moments(batch, ORDERS.tolist()), 1e-300))
        return np.c_[slope(x, logs[..., mine]), clustering(batch)]

    found = surrogate.statistics(statistics, surrogate.from_model())
    xi = found[:, :-1]
    scores = np.c_[curvature(ORDERS, found[:, :-1]), found[:, -1]]
    # Each simulation is turned to the data's slope at the least order, so the envelope shows curvature alone.
    turned = xi[1:] + ORDERS / ORDERS[0] * (xi[0, 0] - xi[1:, :1])
    low, middle, high = np.quantile(turned, [0.05, 0.5, 0.95], 0)
    table = pd.DataFrame({"xi": xi[0], "q05": low, "median": middle, "q95": high}, pd.Index(ORDERS, name="order"))
    joint = upper_p_value(stats.rankdata(scores, "min", axis=0).max(1))
    model = surrogate.best.model
    null = f"the fitted {model.w.family} field with a {model.variogram.name} variogram"
    p_curvature, p_clustering = upper_p_value(scores).tolist()
    return Multifractality(table, float(scores[0, 0]), float(joint), p_curvature, p_clustering, null, [])


def multifractality(
    data: Field,
    lags: tuple[float, float] | None = None,
    *,
    family: str = "auto",
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Multifractality:
    """Is ξ(q) more curved than samples of the fitted monofractal model are?

    Parameters
    ----------
    data
        From `read`, `Field` or `simulate`.
    lags
        The least and the greatest lag over which ξ(q) is taken.
    family
        Of that model. By default it is the best sub-Gaussian field, whose W may vary by segment. "gaussian" has
        one W for the record, as in the papers, and is easier to reject.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    Multifractality
        The p-values, and ξ(q) beside its monofractal envelope.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> test = bs.multifractality(log, random_seed=1)
    >>> test.table.columns.tolist()
    ['xi', 'q05', 'median', 'q95']
    """
    with working(progressbar):
        surrogate = Surrogate(data, resolve_seed(random_seed), family)
        design = lag_design(surrogate.layout, lags, by_axis=not surrogate.layout.is_points)
        result = multifractality_of(surrogate, design, design.axis == design.axis[0])
    result.warnings = warnings_as_measured(data)
    return result
