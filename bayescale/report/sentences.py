"""A fit in plain sentences: what was found, and how."""

from bayescale.fitting.parameters import PARAMETERS, in_summary_order
from bayescale.fitting.results import Fit
from bayescale.theory.modes import MODES
from bayescale.theory.subordinators import FAMILIES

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


def findings(fit: Fit) -> tuple[list[tuple[str, list[str]]], list[str]]:
    """Each finding with its own caveats, and the caveats that concern them all."""
    table = fit.summary()
    left = list(fit.warnings)
    chosen = f"Of {len(fit.ml)} candidate models, the evidence favours" if len(fit.ml) > 1 else "The model is"
    found: list[tuple[str, list[str]]] = [(f"{chosen} {_model(fit)}.", [])]
    for name in (name for name in in_summary_order(table.index) if PARAMETERS[name].meaning):
        row = table.loc[name]
        unit = f" {fit._units(name)}".rstrip()
        interval = "fixed" if row.q05 == row.q95 else f"90% interval {row.q05:.3g} to {row.q95:.3g}{unit}"
        own = [text for text in left if text.startswith((f"{name} ", f"The data hardly identify {name}:"))]
        left = [text for text in left if text not in own]
        length = fit.settings.get("alpha_length") if name == "alpha" else None
        at = f", at a length of {length:.3g} {fit.data.length_unit}".rstrip() if length else ""
        found.append((f"{PARAMETERS[name].meaning} is {row['median']:.3g}{unit} ({interval}){at}.", own))
        if name == "H":
            found += [(text, []) for text in fit._about_h()]
    return found, left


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
