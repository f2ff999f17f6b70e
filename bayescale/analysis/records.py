"""Several records by name, and their parameters in terms that can be compared."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.analysis.record_likelihood import RecordLikelihood, record_likelihood
from bayescale.data.entries import covariates_as_field
from bayescale.data.field import Field, as_field, layout_of
from bayescale.data.units import factor as conversion_factor
from bayescale.errors import InputError
from bayescale.findings import KINDS, interval_to_quote, limits_of
from bayescale.fitting.results import Fit, fitted_of
from bayescale.model.parameters import PARAMETERS
from bayescale.sampling.priors import Prior
from bayescale.sampling.theta import POSITIVE, SIGNED

#: Where a prior's arguments are lengths, by its kind: the power of the unit in each.
_POWERS = {"lognormal": (1, 0), "loguniform": (1, 1), "uniform": (1, 1), "normal": (1, 1), "gamma": (0, -1)}


class Draws(NamedTuple):
    """One record's posterior of one parameter."""

    values: np.ndarray
    prior: Prior
    is_length: bool
    open_below: bool = False  #: whether the data give it only an upper limit
    open_above: bool = False

    @property
    def likelihood(self) -> RecordLikelihood:
        return record_likelihood(self.values, self.prior, POSITIVE if self.is_length else SIGNED)


def by_name(records: Any) -> dict[str, Any]:
    """From a dict, a list, or one `Field` of several records. In a list, each is named by its site."""
    if isinstance(records, Field):
        layout = layout_of(records)
        alone = {record.label: layout._replace(records=(record,)) for record in layout.records}
        return {
            label: replace(as_field(one, records), site=label, covariates=covariates_as_field(records, one))
            for label, one in alone.items()
        }
    if isinstance(records, Mapping):
        return {str(name): record for name, record in records.items()}
    if not isinstance(records, list | tuple):
        raise InputError(f"The records are a {type(records).__name__}; give a dict of them by name, or a list.")
    sites = [getattr(getattr(record, "data", record), "site", "") for record in records]
    counts = Counter(sites)
    names = [site if site and counts[site] == 1 else f"{site} {k}".strip() for k, site in enumerate(sites, 1)]
    return dict(zip(names, records, strict=True))


def length_factors(units: Mapping[str, str]) -> dict[str, float] | None:
    """From each record's unit of length to the first's, or None if they cannot be converted."""
    first = next(iter(units.values()))
    factors = {name: conversion for name, unit in units.items() if (conversion := conversion_factor(unit, first))}
    return factors if len(factors) == len(units) else None


def draws_of(fit: Fit, name: str, factor: float = 1.0) -> Draws | None:
    """None if the fit's model lacks the parameter, or fixes it. A length is multiplied by `factor`."""
    fitted = fitted_of(fit)
    if name not in fitted.model.space.free_names:
        return None
    prior = fitted.model.priors[name]
    values = fitted.posterior[name].to_numpy().ravel()
    is_length = PARAMETERS[name].unit == "length"
    open_ends = np.isinf(interval_to_quote(0, 0, limits_of(fit.findings).get(name))).tolist()
    if not is_length or factor == 1:
        return Draws(values, prior, is_length, *open_ends)
    if prior.kind not in _POWERS:
        raise InputError(f"The prior {prior} of {name} cannot change its unit; fit all the records in one unit.")
    arguments = tuple(float(x) for x in np.multiply(prior.arguments, factor ** np.array(_POWERS[prior.kind], float)))
    converted = Prior(prior.kind, arguments, prior.low * factor, prior.high * factor)
    return Draws(values * factor, converted, True, *open_ends)


def interval_columns(name: str, draws: np.ndarray, fit: Fit, factor: float = 1.0) -> dict[str, float]:
    """Of one record's draws, times `factor`."""
    median, low, high = np.quantile(draws, [0.5, 0.05, 0.95]).tolist()
    low, high = interval_to_quote(low, high, limits_of(fit.findings).get(name))
    return {name: median * factor, f"{name}_q05": low * factor, f"{name}_q95": high * factor}


def differences(parameter: str, draws: Mapping[str, Draws], pairs: Any, rng: np.random.Generator) -> pd.DataFrame:
    """Of the second record from the first of each pair; for a length, their ratio.

    The draws are shuffled, since fits that were given one seed have correlated ones.
    """
    count = max(len(one.values) for one in draws.values())
    shuffled = {name: np.resize(rng.permutation(one.values), count) for name, one in draws.items()}
    rows = []
    for first, second in pairs:
        is_ratio = draws[first].is_length
        change = shuffled[second] / shuffled[first] if is_ratio else shuffled[second] - shuffled[first]
        median, low, high = np.quantile(change, [0.5, 0.05, 0.95])
        rows.append(
            {
                "parameter": parameter,
                "first": first,
                "second": second,
                "measure": "second / first" if is_ratio else "second − first",
                "median": median,
                "q05": -np.inf if draws[second].open_below or draws[first].open_above else low,
                "q95": np.inf if draws[second].open_above or draws[first].open_below else high,
                "p_greater": np.mean(shuffled[second] > shuffled[first]),
            }
        )
    return pd.DataFrame(rows)


def record_warnings(fits: Mapping[str, Fit], compared: Collection[str]) -> list[str]:
    """Every warning of the fits that bears on the parameters that are compared, with the records that have it."""
    records: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for finding in fit.findings:
            kind = KINDS[finding.code]
            if kind.is_warning and "parameters" in kind.bears_on and finding.parameter in ("", *compared):
                said = f"{finding.parameter} {kind.gist}; see the fit's own warning." if kind.gist else finding.text
                records.setdefault(said.lstrip(), []).append(name)
    return [f"In {', '.join(names)}: {said}" for said, names in records.items()]
