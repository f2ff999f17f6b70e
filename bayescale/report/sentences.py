"""A fit in plain sentences: what was found, and how."""

from bayescale.digits import probability_text
from bayescale.fitting.results import Fit, fitted_of
from bayescale.model.fitted import Fitted

_SURE = 0.95
_NEARLY_GAUSSIAN = 1.95  # an α whose interval reaches this may be 2
_OF_NUTS = (
    "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler. Journal of Machine Learning Research 15, 1593–1623."
)
_REFERENCES = (
    "Di Federico, V. and Neuman, S. P. (1997). Scaling of random fields by means of truncated power variograms and "
    "associated spectra. Water Resources Research 33, 1075–1085.",
    "Siena, M., Guadagnini, A., Riva, M. and Neuman, S. P. (2012). Extended power-law scaling of air permeabilities "
    "measured on a block of tuff. Hydrology and Earth System Sciences 16, 29–42.",
    "Guadagnini, A., Neuman, S. P., Nan, T., Riva, M. and Winter, C. L. (2015). Scalable statistics of correlated "
    "random variables and extremes applied to deep borehole porosities. Hydrology and Earth System Sciences 19, "
    "729–745.",
    _OF_NUTS,
)


def _about_h(fitted: Fitted) -> str:
    if fitted.h_prior is None:
        return "It has no Hurst exponent: beyond its length, the variability grows no more with scale."
    if fitted.has_finding("one_scale", "H"):
        return "It only imitates a variogram with one scale, so its H should not be quoted."
    if fitted.h_prior.fixed:
        return "H was fixed, so the fit says nothing of how the variability changes with scale."
    if fitted.has_finding("unidentified", "H"):
        return "Under it, the data do not tell H, and so not how the variability changes with scale."
    where = "Between the cutoffs" if fitted.model.variogram.has_cutoffs else "At all the scales that were fitted"
    probability = fitted.probability_h_positive
    told = probability_text(probability)
    may_be_negative = fitted.h_prior.support[0] < 0
    odds = f" (the probability that H > 0 is {told})" if may_be_negative else ""
    growth = "about as much variance as the last, and the sign of H is open"
    if probability > _SURE:
        growth = "more variance than the last, as in a fractional Brownian motion"
    elif probability < 1 - _SURE:
        growth = "less variance than the last, as in a fractional noise of exponent H + 1"
    return f"{where}, each doubling of scale adds {growth}{odds}."


def meaning(fit: Fit) -> list[str]:
    """Two or three sentences."""
    chosen = (
        f"Of {len(fit.ml)} candidate models, the one chosen by its evidence is" if len(fit.ml) > 1 else "The model is"
    )
    sentences = [f"{chosen} {fitted_of(fit).model.label}.", _about_h(fitted_of(fit))]
    if fitted_of(fit).has_finding("failed_check"):
        sentences.append("The model fails a predictive check, so it is only an approximation to these data.")
    elif fitted_of(fit).model.w.varies and fit.summary().q95["alpha"] < _NEARLY_GAUSSIAN:
        sentences.append(
            "With α below 2, rough and calm stretches alternate, so large jumps are commoner than in a Gaussian field."
        )
    return sentences


def _is_resampled(fit: Fit) -> bool:
    return "pareto_k" in fitted_of(fit).groups["sample_stats"].attrs


def references(fit: Fit) -> list[str]:
    """Those that `methods` cites."""
    return [text for text in _REFERENCES if not (_is_resampled(fit) and text == _OF_NUTS)]


def methods(fit: Fit) -> str:
    settings = fit.settings
    stats = fitted_of(fit).groups["sample_stats"]
    likelihood = {
        "lags": "The likelihood was that of the log sample variogram, with its bias and covariance taken from fields "
        "simulated at the data's locations, and a sampled misfit (tau).",
        "field": "The likelihood was that of the values, as a product of conditional densities, with the subordinator "
        "integrated out.",
    }[settings["likelihood"]]
    sampler = "adaptive importance resampling" if _is_resampled(fit) else "NUTS (Hoffman and Gelman, 2014)"
    priors = "; ".join(f"{name}: {prior}" for name, prior in fit.priors.items())
    versions = ", ".join(f"{name} {version}" for name, version in settings["versions"].items())
    return (
        f"The {fit.data.n:,} values of {fit.data.name} were modelled as {fitted_of(fit).model.label} (Di Federico and "
        "Neuman, 1997; Guadagnini and others, 2015). Candidates were fitted by maximum likelihood (Siena and others, "
        f"2012) and ranked by their Laplace evidence. {likelihood} {' '.join(fit.notes[1:])} The priors were "
        f"{priors} (lognormals are given by their median and log standard deviation). The posterior was sampled by "
        f"{sampler}, in {stats.sizes['chain']} chains of {stats.sizes['draw']} draws, with "
        f"seed {settings['random_seed']}. Software: {versions}."
    )
