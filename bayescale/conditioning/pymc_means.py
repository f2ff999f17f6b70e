"""The coefficients of a fit's mean as PyMC variables."""

from typing import Any

import numpy as np
import pymc as pm

from bayescale.model.mean_terms import MeanTerms


def _draws(terms: MeanTerms, posterior: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Of the standardised coefficients, and of the level that goes with them."""
    coefficients, level = terms.about_the_data(posterior)
    intercept = np.outer(level, terms.is_level)  # the levels have it in them
    return np.linalg.lstsq(terms.prior_factor, (coefficients - intercept - terms.prior_mean).T)[0].T, level


def declared_mean(terms: MeanTerms, posterior: dict[str, np.ndarray], is_observed: bool) -> Any:
    """Declare each coefficient, and give the mean at the samples, less the level.

    With `is_observed` they have their prior, and the field's density will weigh them. Otherwise they have the normal
    law that the fit found for them. So has the level in either case, since no likelihood sees it.
    """
    draws, levels = _draws(terms, posterior)
    centre = draws.mean(0)
    scores = pm.Normal("mean_scores", shape=len(centre)) if len(centre) else centre
    if not is_observed:
        variances, axes = np.linalg.eigh((draws - centre).T @ (draws - centre) / len(draws))
        scores = centre + scores @ (axes * np.sqrt(np.maximum(variances, 0))).T
    slopes = np.linalg.lstsq(draws - centre, levels - levels.mean())[0]
    spread = (levels - (draws - centre) @ slopes).std()
    level = levels.mean() + (scores - centre) @ slopes + spread * pm.Normal("level_score")
    for name, value in terms.reported(scores, level).items():
        pm.Deterministic(name, value)
    return terms.basis.values(scores if is_observed else centre)
