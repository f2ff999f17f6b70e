"""A fit in plain sentences: what was found, and how."""

from bayescale.digits import probability_text
from bayescale.fitting.predictive import predictive_warnings
from bayescale.fitting.results import Fit
from bayescale.theory.modes import MODES
from bayescale.theory.subordinators import FAMILIES

_SURE = 0.95
_NEARLY_GAUSSIAN = 1.95  # an α whose interval reaches this may be 2
REFERENCES = (
    "Di Federico, V. and Neuman, S. P. (1997). Scaling of random fields by means of truncated power variograms and "
    "associated spectra. Water Resources Research 33, 1075–1085.",
    "Siena, M., Guadagnini, A., Riva, M. and Neuman, S. P. (2012). Extended power-law scaling of air permeabilities "
    "measured on a block of tuff. Hydrology and Earth System Sciences 16, 29–42.",
    "Guadagnini, A., Neuman, S. P., Nan, T., Riva, M. and Winter, C. L. (2015). Scalable statistics of correlated "
    "random variables and extremes applied to deep borehole porosities. Hydrology and Earth System Sciences 19, "
    "729–745.",
    "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler. Journal of Machine Learning Research 15, 1593–1623.",
)


def _model(fit: Fit) -> str:
    spec = fit._spec
    truncated = f"a truncated power variogram with {MODES[spec.modes].label} modes"
    variogram = "a power variogram" if spec.variogram == "power" else truncated
    seen = ", seen through a logging tool" if spec.has_tool else ""
    return f"a {FAMILIES[spec.family].label} field with {variogram}{seen}"


def _of_h(fit: Fit) -> str:
    if fit._spec.priors["H"].fixed:
        return "H was fixed, so the fit says nothing of how the variability changes with scale."
    if any(text.startswith("The data hardly identify H:") for text in fit.warnings):
        return "Under it, the data do not tell H, and so not how the variability changes with scale."
    where = "At all the scales that were fitted" if fit._spec.variogram == "power" else "Between the cutoffs"
    probability = fit._probability_h_positive
    told = probability_text(probability)
    odds = f" (the probability that H > 0 is {told})" * (fit._spec.priors["H"].support[0] < 0)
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
    sentences = [f"{chosen} {_model(fit)}.", _of_h(fit)]
    if predictive_warnings(dict(fit.checks.to_numpy())):
        sentences.append("The model fails a predictive check, so it is only an approximation to these data.")
    elif "alpha" in fit._spec.present and fit.summary().q95["alpha"] < _NEARLY_GAUSSIAN:
        sentences.append(
            "With α below 2, rough and calm stretches alternate, so large jumps are commoner than in a Gaussian field."
        )
    return sentences


def methods(fit: Fit) -> str:
    settings = fit.settings
    stats = fit._groups["sample_stats"]
    likelihood = {
        "lags": "The likelihood was that of the log sample variogram, with its bias and covariance taken from fields "
        "simulated at the data's locations, and a sampled misfit (tau).",
        "field": "The likelihood was that of the values, as a product of conditional densities, with the subordinator "
        "integrated out.",
    }[settings["likelihood"]]
    priors = "; ".join(f"{name}: {prior}" for name, prior in fit.priors.items())
    versions = ", ".join(f"{name} {version}" for name, version in settings["versions"].items())
    return (
        f"The {fit.data.n:,} values of {fit.data.name} were modelled as {_model(fit)} (Di Federico and Neuman, 1997; "
        "Guadagnini and others, 2015). Candidates were fitted by maximum likelihood (Siena and others, 2012) and "
        f"ranked by their Laplace evidence. {likelihood} {' '.join(fit.notes[1:])} The priors were {priors} "
        "(lognormals are given by their median and log standard deviation). The posterior was sampled by NUTS "
        f"(Hoffman and Gelman, 2014), in {stats.sizes['chain']} chains of {stats.sizes['draw']} draws, with seed "
        f"{settings['random_seed']}. Software: {versions}."
    )
