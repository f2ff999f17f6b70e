"""Compare several wells, faces, intervals or tip sizes, and pool what their own fits say."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.analysis.pooled import Pooled
from bayescale.analysis.population import SPREAD_SCALES, Population, population
from bayescale.analysis.record_likelihood import sameness_p_value
from bayescale.analysis.records import (
    Draws,
    by_name,
    differences,
    draws_of,
    interval_columns,
    length_factors,
    record_warnings,
)
from bayescale.data.names import words
from bayescale.errors import InputError
from bayescale.findings import warnings_of
from bayescale.fitting.batch import without_failures
from bayescale.fitting.results import Fit, fitted_of
from bayescale.model.scaling_variograms import CUTOFFS
from bayescale.runtime import Seed, progress, resolve_seed, seed_for, working
from bayescale.sampling.posterior import Sampling

_TABULATED = ("H", "H_within", "H_between", "lambda_l", "lambda_u", "alpha")
_FEW = 5  # records; with fewer, the spread's interval is mostly its prior's
_ALPHA_LENGTHS = 2.0  # the ratio of the lengths at which α is told, beyond which their difference shows in it
_DRAWS = 1000  # of each chain; a spread near 0 mixes slowly, and draws are cheap
_TARGET_ACCEPT = 0.95  # with few records the mean's range grows with the spread, which needs short steps


def _usable(fits: Any) -> tuple[dict[str, Fit], list[str]]:
    """`fit_many` gives the reason in place of a fit that failed."""
    named = by_name(fits)
    if not all(isinstance(one, Fit | str) for one in named.values()):
        raise InputError("pool takes fits, not data; give it what bayescale.fit_many returns.")
    usable, failures = without_failures(named)
    if len(usable) < 2:
        raise InputError(" ".join([f"There are {len(usable)} fits to pool; give two or more.", *failures[:1]]))
    return usable, failures


def covariate_by_name(covariate: Any, names: list[str]) -> pd.Series | None:
    if covariate is None:
        return None
    try:
        given = pd.Series(covariate, dtype=float)
        values = given.rename(str)[names] if isinstance(covariate, Mapping | pd.Series) else given.set_axis(names)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The covariate does not match the records; give a number for each of {names}.") from error
    if not np.isfinite(values).all() or values.nunique() < 2:
        raise InputError("The covariate has a gap, or does not vary; give finite numbers that differ, or leave it out.")
    return values


def _row(fit: Fit, factor: float) -> dict[str, Any]:
    facts = fit.data.describe()
    row = {"n": facts["n"], "step": np.min(facts["spacing"] or np.nan) * factor}
    row |= {key: facts[key] for key in ("mean", "sd", "min", "max", "unit")}
    row |= {key: fit.settings[key] for key in ("variogram", "family")}
    posterior = fitted_of(fit).posterior
    for name in _TABULATED:
        draws = posterior[name].to_numpy() if name in posterior else np.array([np.nan])
        row |= interval_columns(name, draws, fit, factor if name in CUTOFFS else 1)
    return row


def _members(name: str, fits: dict[str, Fit], factors: dict[str, float]) -> tuple[dict[str, Draws], list[str]]:
    """The records that have this parameter in the same sense, and what to know of the choice."""
    found = {label: draws for label, fit in fits.items() if (draws := draws_of(fit, name, factors[label]))}
    remedy = "one --variogram"
    warnings = []
    if name == "alpha" and found:
        family = Counter(fits[label].settings["family"] for label in found).most_common(1)[0][0]
        found = {label: draws for label, draws in found.items() if fits[label].settings["family"] == family}
        remedy = f"--family {family}"
        lengths = [(fits[label].settings.get("alpha_length") or np.nan) * factors[label] for label in found]
        if pd.Series(lengths).max() > _ALPHA_LENGTHS * pd.Series(lengths).min():
            warnings.append(
                f"alpha describes W at lengths from {np.nanmin(lengths):.3g} to {np.nanmax(lengths):.3g}, and nears 2 "
                "as the length grows, so a part of its spread is that."
            )
    if left_out := [label for label in fits if found and label not in found]:
        outcome = "is pooled without" if len(found) > 1 else "is not pooled, because of"
        warnings.append(
            f"{name} {outcome} {', '.join(left_out)}, whose models lack it, fix it or mean another thing by it. That "
            f"can bias it; fit all the records with {remedy}."
        )
    open_ended = [label for label, own in found.items() if name in CUTOFFS and (own.open_below or own.open_above)]
    if open_ended and len(found) > 1:
        warnings.append(
            f"{len(open_ended)} of {len(found)} records give {name} only a one-sided limit. Its mean and spread allow "
            "for that, but their other ends rest on the priors."
        )
    return found, warnings


def _posterior_groups(
    populations: dict[str, Population],
    members: dict[str, dict[str, Draws]],
    sds: dict[str, float],
    labels: list[str],
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """The parameters are independent of each other, so their draws are simply set side by side."""
    variables = {}
    diverging = []
    for name, one in populations.items():
        posterior = one.sampled._posterior
        for part, draws in posterior.dataset.data_vars.items():
            variables[f"{name}_{part}"] = draws / (sds[name] if part == "slope" else 1)
        own = xr.DataArray(one.own_values(rng), {"record": list(members[name])}, ("chain", "draw", "record"))
        variables[name] = own.reindex(record=labels)
        diverging.append(posterior.draws.diverging)
    dataset = xr.Dataset(variables)
    coords = {"chain": dataset.chain, "draw": dataset.draw}
    statistics = xr.Dataset({"diverging": (("chain", "draw"), np.any(diverging, 0))}, coords)
    return {"posterior": dataset, "sample_stats": statistics}


def _general_warnings(fits: dict[str, Fit], has_covariate: bool) -> list[str]:
    warnings = record_warnings(fits, _TABULATED)
    if len(fits) < _FEW + has_covariate:
        warnings.append(f"With {len(fits)} records, the upper end of each spread owes much to its prior.")
    by_property: dict[str, list[str]] = {}
    for label, fit in fits.items():
        by_property.setdefault(" ".join(words(fit.data.name)), []).append(label)
    if len(by_property) > 1:
        listed = "; ".join(f"{fits[labels[0]].data.name} in {', '.join(labels)}" for labels in by_property.values())
        warnings.append(
            f"The records' properties have different names ({listed}). Their common distribution means something only "
            "if these are one property with one transform; otherwise pool each by itself."
        )
    values = [fit.data.values.tobytes() for fit in fits.values()]
    if len(set(values)) < len(values):
        warnings.append("Some records hold the same data, but are pooled as if they were independent.")
    return warnings


def pool(
    fits: Mapping[str, Fit | str] | Sequence[Fit],
    *,
    covariate: Mapping[str, float] | Sequence[float] | None = None,
    draws: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Pooled:
    """The differences between independent records, and the common distribution of H, the cutoffs and α.

    Each record's value is normal about a mean, which may be linear in a covariate; for a cutoff, its logarithm is. The
    records' likelihoods come from their own posteriors, so nothing is fitted again.

    Parameters
    ----------
    fits
        By name, as `fit_many` gives them; or a list, in which each is named by its data's `site`.
    covariate
        A number for each record, by name or in order, such as the logarithm of its support's size.
    draws
        For each chain; 1,000 by default.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    Pooled
        One table of the records, their differences, and the hierarchical posterior.

    Examples
    --------
    >>> import bayescale as bs
    >>> wells = {f"H = {H}": bs.simulate(bs.Power(1.0, H), 1024, random_seed=k) for k, H in enumerate((0.2, 0.4, 0.6))}
    >>> fits = bs.fit_many(wells, variogram="power", family="gaussian", executor=1, random_seed=1)
    >>> round(float(bs.pool(fits, random_seed=1).summary()["median"]["H_mean"]), 1)
    0.4
    """
    seed = resolve_seed(random_seed)
    sampling = Sampling(_DRAWS if draws is None else draws, target_accept=_TARGET_ACCEPT)
    usable, warnings = _usable(fits)
    values = covariate_by_name(covariate, list(by_name(fits)))
    units = {label: fit.data.length_unit for label, fit in usable.items()}
    convertible = length_factors(units)
    factors = convertible or dict.fromkeys(usable, 1.0)
    notes = [
        "Each record's value is normal about the mean; for a cutoff, its logarithm is. That is the spread's scale."
    ]
    if convertible is None:
        warnings.append(
            f"The units of length differ ({', '.join(map(repr, dict.fromkeys(units.values())))}), so the cutoffs are "
            "not compared, and each is in its own unit. Give the records one length_unit."
        )
    elif unit := next(iter(units.values())):
        notes.append(f"Lengths are in {unit}{', to which others were converted' * (set(factors.values()) != {1})}.")

    members = {}
    populations = {}
    sds = {}
    p_same = {}
    names = [name for name in SPREAD_SCALES if convertible or name not in CUTOFFS]
    with working(progressbar), progress("Pooling", len(names)) as advance:
        for name in names:
            found, caveats = _members(name, usable, factors)
            warnings += caveats
            if len(found) > 1:
                members[name] = found
                x = None if values is None or values[list(found)].nunique() < 2 else values[list(found)].to_numpy()
                sds[name] = 1.0 if x is None else float(x.std())
                scores = None if x is None or values is None else (x - values[list(usable)].mean()) / sds[name]
                likelihoods = [one.likelihood for one in found.values()]
                p_same[name] = sameness_p_value(likelihoods)
                populations[name] = population(name, likelihoods, scores, sampling, seed_for(name, seed))
                of_chains = warnings_of(populations[name].sampled._posterior.findings)
                warnings += [f"In pooling {name}: {text}" for text in of_chains]
            advance(1)
    if not populations:
        raise InputError("No two fits have H, a cutoff or alpha free; fit the records with one model.")

    rng = np.random.default_rng(seed)
    table = pd.DataFrame.from_dict({label: _row(fit, factors[label]) for label, fit in usable.items()}, "index")
    table = table.drop(columns=[name for name in table if name != "step" and table[name].isna().all()])
    if values is not None:
        table.insert(table.columns.tolist().index("variogram"), "covariate", values)
        notes.append(f"The means are at the covariate's mean, {table.covariate.mean():.4g}.")
    pairs = [differences(name, found, combinations(found, 2), rng) for name, found in members.items()]
    return Pooled(
        table=table.rename_axis("record"),
        differences=pd.concat(pairs, ignore_index=True),
        p_same=p_same,
        fits=usable,
        notes=notes,
        warnings=warnings + _general_warnings(usable, values is not None),
        seed=seed,
        _groups=_posterior_groups(populations, members, sds, list(usable), rng),
        _populations=populations,
        _covariate_sds=sds,
    )
