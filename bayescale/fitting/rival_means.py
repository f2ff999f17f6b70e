"""Several means for one data set, prepared alike so that their evidences can be compared."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayescale.checks.rotation import oriented_selection
from bayescale.data.field import Field
from bayescale.errors import InputError
from bayescale.model.mean_terms import MeanTerms, key_of
from bayescale.model.means import ConstantMean, Mean
from bayescale.selection.mean_request import asked_mean, with_known_covariates
from bayescale.selection.request import Request
from bayescale.selection.select import select
from bayescale.selection.selection import Selection


def rival_means(
    data: Field, mean: Any, tops: Any, priors: Any, of_lags: bool
) -> tuple[Field, list[ConstantMean], dict[str, Any]]:
    """From the arguments of `compare`: the data that all can be fitted to, the means, and the other priors.

    The one with the most terms is first. The tops alone and a constant join them, if the likelihood can rank means.
    """
    formulas = list(mean) if isinstance(mean, list | tuple) else [mean]
    if of_lags and len(formulas) > 1:
        raise InputError("The lag likelihood cannot rank means; leave out --lags and --likelihood, or give one mean.")
    means = []
    for formula in formulas or [None]:
        checked, part, others = asked_mean(data, formula, tops, priors)
        means.append(part)
    if not of_lags:
        means += [asked_mean(data, None, tops)[1], ConstantMean()]
    data = with_known_covariates(checked, means)
    asked = [one for one in dict.fromkeys(means) if isinstance(one, Mean)]
    keys = {one: set(map(key_of, MeanTerms(replace(one, priors=()), data).names)) for one in asked}
    given = {key_of(prior[0]) for one in asked for prior in one.priors}
    unknown = given.difference(*keys.values())  # they stay, to be refused by name

    def with_own_priors(one: Mean) -> Mean:
        return replace(one, priors=tuple(prior for prior in one.priors if key_of(prior[0]) in keys[one] | unknown))

    fullest_first: list[ConstantMean] = [with_own_priors(one) for one in sorted(asked, key=lambda one: -len(keys[one]))]
    return data, list(dict.fromkeys([*fullest_first, *(one for one in means if not one.varies)])), others


def selections_for(data: Field, request: Request, means: list[ConstantMean], seed: int) -> list[Selection]:
    first = oriented_selection(data, replace(request, mean=means[0]), seed)
    return [
        first,
        *(
            select(data, replace(request, mean=mean, turned=first.request.turned), seed, like=first)
            for mean in means[1:]
        ),
    ]


def means_table(candidates: pd.DataFrame) -> pd.DataFrame:
    """Each mean's probability, and its evidence over all its candidates less that of the constant."""
    by_mean = candidates.groupby("mean", sort=False)
    evidence = by_mean.bridge.apply(lambda own: special.logsumexp(own) - np.log(len(own)))
    table = pd.DataFrame({"probability": by_mean.probability.sum(), "log_bayes_factor": evidence})
    table["log_bayes_factor"] -= evidence[ConstantMean().label]
    table["H"] = candidates.loc[by_mean.bridge.idxmax()].set_index("mean").H
    return table.sort_values("log_bayes_factor", ascending=False)
