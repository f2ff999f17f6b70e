"""Whether the data have told anything about a parameter that its prior did not."""

import numpy as np
import pandas as pd

from bayescale.sampling.priors import Prior


def prior_warning(name: str, prior: Prior, row: pd.Series) -> str | None:
    if prior.fixed:
        return None
    low, middle, high = prior.cdf(np.array([row["q05"], row["median"], row["q95"]]))
    least, most = prior.support
    if high - low > 0.75:
        return f"The data hardly identify {name}: its posterior is nearly its prior, {prior}."
    for bound, near, side, limit in ((least, low < 0.015, "<", row["q95"]), (most, high > 0.985, ">", row["q05"])):
        if near and np.isfinite(least - most):
            return f"{name} sits at its bound, {bound:g}; quote it as a one-sided 95% limit, {name} {side} {limit:.3g}."
    if not 0.001 < middle < 0.999:
        return f"{name} lies far out in its prior, {prior}, which pulls on it; check that prior, or widen it."
    return None
