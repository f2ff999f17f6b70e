"""Scaling of sub-Gaussian fields, by maximum likelihood and with calibrated Bayesian intervals.

The names in `__all__` are the public interface. Each loads on first use, so importing the package is quick.
"""

from importlib import import_module
from typing import Any

from bayescale._version import __version__ as __version__
from bayescale.errors import InputError

_HOMES = {
    "data.field": ["Field"],
    "data.read": ["read"],
    "theory.variograms": ["TPV", "Power"],
    "scaling.structure": ["structure_functions"],
    "scaling.pore_profiles": ["measure_pores"],
    "generate.fields": ["simulate"],
    "generate.pores": ["generate_pores"],
    "inference.distributions": ["NormalLognormal", "Stable", "GeneralizedPareto"],
    "inference.field_distribution": ["SubGaussianField"],
    "inference.results": ["Fit", "load"],
    "inference.comparison": ["compare"],
    "inference.increments": ["fit_increments"],
    "inference.regimes": ["fit_regimes"],
    "inference.skewed_stable": ["fit_stable"],
    "inference.tails": ["extremes"],
    "checks.checked_fit": ["fit"],
    "checks.batch": ["fit_many"],
    "checks.recipe": ["fit_variogram"],
    "checks.scaling_analysis": ["analyze_scaling"],
    "checks.multifractality": ["multifractality"],
    "checks.normality": ["normality_tests"],
    "checks.calibration": ["calibrate"],
    "checks.pore_inverse": ["fit_pores"],
    "checks.pore_sweep": ["sweep_pores"],
    "report.figures": ["plot"],
    "report.page": ["write_report"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = ["InputError", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'bayescale' has no attribute {name!r}")
    return globals().setdefault(name, getattr(import_module(f"bayescale.{_HOME_OF[name]}"), name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
