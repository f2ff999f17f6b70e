"""The mean that a user asks for, and the data that it can be fitted to."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayescale.covariates.formations import checked_tops
from bayescale.covariates.formula import Formula, is_known
from bayescale.covariates.terms import Terms, where_of
from bayescale.data.field import Field, layout_of
from bayescale.errors import InputError
from bayescale.folders import user_path
from bayescale.io.companions.tops import tops_by_record
from bayescale.io.source import ReadOptions
from bayescale.model.means import TERM, ConstantMean, Mean, is_coefficient
from bayescale.model.parameters import PARAMETERS
from bayescale.sampling.priors import parse_prior

_LEAST_VALUES = 16  # as many as a fit needs


def _normal_prior(name: str, given: Any) -> tuple[str, float, float]:
    prior = parse_prior(name, given)
    if not (prior.fixed or (prior.kind == "normal" and np.isinf(prior.support).all())):
        raise InputError(f"The prior for {name} is {prior}; a coefficient takes normal(mean, sd), or a fixed number.")
    return name if is_coefficient(name) else f"{TERM}{name}]", prior.arguments[0], (*prior.arguments, 0.0)[1]


def formula_text(mean: Any) -> str:
    """Empty for a constant."""
    if not isinstance(mean, str | None):
        raise InputError(f'The mean is a {type(mean).__name__}; give a formula such as "x + y" or "log(Ni) + C(rock)".')
    text = (mean or "").strip().removeprefix("~").strip()
    return text if text not in ("", "none") and Formula(text).names else ""


def asked_mean(data: Field, mean: Any, tops: Any, priors: Any = None) -> tuple[Field, ConstantMean, Any]:
    """From the arguments of `fit`: the data with any warnings about the tops, the part, and the other priors."""
    formula = formula_text(mean)
    if not formula and tops is None:
        return data, ConstantMean(), priors or {}
    labels = [record.label for record in layout_of(data).records]
    if isinstance(tops, str | Path):
        tops, warnings = tops_by_record(user_path(tops), ReadOptions(), data)
        data = replace(data, warnings=(*data.warnings, *warnings))
    own = {name: prior for name, prior in priors.items() if name not in PARAMETERS} if isinstance(priors, dict) else {}
    part = Mean(
        formula=formula,
        tops=() if tops is None else checked_tops(tops, labels),
        priors=tuple(_normal_prior(name, prior) for name, prior in own.items()),
    )
    return data, part, {name: prior for name, prior in priors.items() if name not in own} if own else priors or {}


def with_known_covariates(data: Field, means: Sequence[ConstantMean]) -> Field:
    """Without the values that lack a covariate of any of these means, and with a warning of those."""
    entries = np.flatnonzero(np.isfinite(data.values)) if any(mean.varies for mean in means) else np.zeros(0, int)
    columns: dict[str, np.ndarray] = {}
    for mean in (mean for mean in means if isinstance(mean, Mean)):
        columns |= Terms(data, mean.formula, mean.tops).columns(where_of(data, entries))
    lacking = {name: ~is_known(column) for name, column in columns.items() if not is_known(column).all()}
    if not lacking:
        return data
    is_lost = np.any(list(lacking.values()), 0)
    listed = ", ".join(f"{name} at {rows.sum():,}" for name, rows in lacking.items())
    if (~is_lost).sum() < _LEAST_VALUES:
        raise InputError(
            f"Of the {len(entries):,} values, only {(~is_lost).sum()} have every covariate (missing: {listed}); leave "
            "that covariate out, or see that its file covers the same positions, in the same unit."
        )
    values = data.values.copy()
    values.flat[entries[is_lost]] = np.nan
    warning = f"{is_lost.sum():,} of {len(entries):,} values lack a covariate ({listed}), and are left out of the fit."
    return replace(data, values=values, warnings=(*data.warnings, warning))
