"""Whether the data have told anything about a parameter that its prior did not."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescale.findings import Finding
from bayescale.sampling.priors import Prior

_UNINFORMED_SHARE = 0.75  # a 90% interval that holds more of the prior than this has learnt little
_AT_BOUND = 0.015  # of the prior between an interval's end and a bound
_FAR_OUT = 0.001  # of the prior beyond the posterior's median


def prior_findings(name: str, prior: Prior, row: pd.Series, is_periodic: bool = False) -> Iterator[Finding]:
    """At most one. `row` has the posterior's q05, median and q95. The range of a periodic prior has no real ends."""
    if prior.fixed:
        return
    low, middle, high = prior.cdf(np.array([row["q05"], row["median"], row["q95"]]))
    least, most = prior.support
    has_ends = np.isfinite(most - least) and not is_periodic
    advice = f"quote it as a one-sided 95% limit, {name}"
    if high - low > _UNINFORMED_SHARE:
        text = f"The data hardly identify {name}: its posterior is nearly its prior, {prior}."
        yield Finding("unidentified", text, name)
    elif has_ends and low < _AT_BOUND:
        text = f"{name} sits at its bound, {least:g}; {advice} < {row['q95']:.3g}."
        yield Finding("at_bound", text, name, at_most=float(row["q95"]))
    elif has_ends and high > 1 - _AT_BOUND:
        text = f"{name} sits at its bound, {most:g}; {advice} > {row['q05']:.3g}."
        yield Finding("at_bound", text, name, at_least=float(row["q05"]))
    elif not is_periodic and not _FAR_OUT < middle < 1 - _FAR_OUT:
        text = f"{name} lies far out in its prior, {prior}, which pulls on it; check that prior, or widen it."
        yield Finding("prior_conflict", text, name)
