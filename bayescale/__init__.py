"""Scaling of sub-Gaussian fields, by maximum likelihood and with calibrated Bayesian intervals.

The names in `__all__` are the public interface. Each loads on first use, so importing the package is quick.
"""

from importlib import import_module
from typing import Any

from bayescale._version import __version__ as __version__
from bayescale.collector import seldom_collecting as _seldom_collecting
from bayescale.errors import InputError
from bayescale.folders import redirect_caches as _redirect_caches

_HOMES = {
    "data.field": ["Field"],
    "io.read": ["read"],
    "theory.variograms": ["TPV", "Power"],
    "theory.classical": ["Exponential", "Spherical", "Gaussian", "Matern"],
    "scaling.structure": ["structure_functions"],
    "pores.profiles": ["measure_pores"],
    "generate.fields": ["simulate"],
    "pores.generator": ["generate_pores"],
    "distributions.univariate": ["NormalLognormal", "Stable", "GeneralizedPareto"],
    "distributions.field": ["SubGaussianField"],
    "fitting.results": ["Fit", "load"],
    "fitting.comparison": ["compare"],
    "analysis.increments": ["fit_increments"],
    "analysis.regimes": ["fit_regimes"],
    "analysis.skewed_stable": ["fit_stable"],
    "tails.extremes": ["extremes"],
    "fitting.fit": ["fit"],
    "distributions.own_models": ["from_pymc"],
    "fitting.batch": ["fit_many"],
    "analysis.pooling": ["pool"],
    "analysis.windows": ["fit_windows"],
    "analysis.side_by_side": ["side_by_side"],
    "analysis.recipe": ["fit_variogram"],
    "analysis.workflow": ["analyze_scaling"],
    "analysis.multifractality": ["multifractality"],
    "analysis.normality": ["normality_tests"],
    "calibration.calibrate": ["calibrate"],
    "pores.inverse": ["fit_pores"],
    "pores.sweep": ["sweep_pores"],
    "pores.flow.solve": ["solve_flow"],
    "upscaling.upscale": ["upscale"],
    "report.figures": ["plot"],
    "report.page": ["write_report"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = ["InputError", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'bayescale' has no attribute {name!r}")
    _redirect_caches()
    with _seldom_collecting():
        home = import_module(f"bayescale.{_HOME_OF[name]}")
    return globals().setdefault(name, getattr(home, name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
