"""Whether the data have told anything about a parameter that its prior did not."""

import numpy as np
import pandas as pd

from bayescale.sampling.priors import Prior

_UNINFORMED_SHARE = 0.75  # a 90% interval that holds more of the prior than this has learnt little
_AT_BOUND = 0.015  # of the prior between an interval's end and a bound
_FAR_OUT = 0.001  # of the prior beyond the posterior's median


def prior_warning(name: str, prior: Prior, row: pd.Series, is_periodic: bool = False) -> str | None:
    """`row` has the posterior's q05, median and q95. The range of a periodic prior has no real ends."""
    if prior.fixed:
        return None
    low, middle, high = prior.cdf(np.array([row["q05"], row["median"], row["q95"]]))
    if high - low > _UNINFORMED_SHARE:
        return f"The data hardly identify {name}: its posterior is nearly its prior, {prior}."
    if is_periodic:
        return None
    least, most = prior.support
    if np.isfinite(most - least):
        advice = f"quote it as a one-sided 95% limit, {name}"
        if low < _AT_BOUND:
            return f"{name} sits at its bound, {least:g}; {advice} < {row['q95']:.3g}."
        if high > 1 - _AT_BOUND:
            return f"{name} sits at its bound, {most:g}; {advice} > {row['q05']:.3g}."
    if not _FAR_OUT < middle < 1 - _FAR_OUT:
        return f"{name} lies far out in its prior, {prior}, which pulls on it; check that prior, or widen it."
    return None
