"""Priors as plain numbers. Changing one then needs no new compilation, and they can be printed and saved."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayescale.errors import InputError


class LogDensity(NamedTuple):
    """ln pdf(x), as the coefficients of six terms that between them make every kind of prior."""

    constant: Any = 0.0
    of_log: Any = 0.0  #: ln x
    of_log_squared: Any = 0.0  #: (ln x)²
    of_value: Any = 0.0  #: x
    of_square: Any = 0.0  #: x²
    of_log_complement: Any = 0.0  #: ln(1 - x)


class Kind(NamedTuple):
    """A family of priors. Each function takes its `arguments` last."""

    arguments: tuple[str, ...]
    support: Callable[..., tuple[float, float]]
    log_density: Callable[..., LogDensity]
    cdf: Callable[..., np.ndarray]
    quantile: Callable[..., np.ndarray]


def _normal(mean: float, sd: float) -> LogDensity:
    constant = -((mean / sd) ** 2) / 2 - math.log(sd * math.sqrt(2 * math.pi))
    return LogDensity(constant, of_value=mean / sd**2, of_square=-0.5 / sd**2)


def _lognormal(median: float, sigma: float) -> LogDensity:
    normal = _normal(math.log(median), sigma)
    return LogDensity(normal.constant, of_log=normal.of_value - 1, of_log_squared=normal.of_square)


_LEAST_MASS = 1e-9  # with less of a prior inside the range, its quantiles there are lost to rounding
_POSITIVE = (0.0, math.inf)
KINDS = {
    "lognormal": Kind(
        ("median", "sigma"),
        lambda m, s: _POSITIVE,
        _lognormal,
        lambda x, m, s: special.ndtr(np.log(x / m) / s),
        lambda p, m, s: m * np.exp(s * special.ndtri(p)),
    ),
    "loguniform": Kind(
        ("low", "high"),
        lambda a, b: (a, b),
        lambda a, b: LogDensity(-math.log(math.log(b / a)), of_log=-1),
        lambda x, a, b: np.log(x / a) / math.log(b / a),
        lambda p, a, b: a * (b / a) ** p,
    ),
    "uniform": Kind(
        ("low", "high"),
        lambda a, b: (a, b),
        lambda a, b: LogDensity(-math.log(b - a)),
        lambda x, a, b: (x - a) / (b - a),
        lambda p, a, b: a + p * (b - a),
    ),
    "normal": Kind(
        ("mean", "sd"),
        lambda m, s: (-math.inf, math.inf),
        _normal,
        lambda x, m, s: special.ndtr((x - m) / s),
        lambda p, m, s: m + s * special.ndtri(p),
    ),
    "gamma": Kind(
        ("shape", "rate"),
        lambda a, b: _POSITIVE,
        lambda a, b: LogDensity(a * math.log(b) - math.lgamma(a), of_log=a - 1, of_value=-b),
        lambda x, a, b: special.gammainc(a, b * x),
        lambda p, a, b: special.gammaincinv(a, p) / b,
    ),
    "beta": Kind(
        ("a", "b"),
        lambda a, b: (0.0, 1.0),
        lambda a, b: LogDensity(-special.betaln(a, b), of_log=a - 1, of_log_complement=b - 1),
        lambda x, a, b: special.betainc(a, b, x),
        lambda p, a, b: special.betaincinv(a, b, p),
    ),
}
_FORMS = ", ".join(f"{name}({', '.join(kind.arguments)})" for name, kind in KINDS.items())


@dataclass(frozen=True)
class Prior:
    """A distribution cut to (low, high), or a fixed value."""

    kind: str
    arguments: tuple[float, ...]
    low: float = -math.inf
    high: float = math.inf

    @property
    def fixed(self) -> bool:
        return self.kind == "fixed"

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.arguments * 2 if self.fixed else KINDS[self.kind].support(*self.arguments)
        return max(low, self.low), min(high, self.high)

    def _cdf(self, x: Any) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return KINDS[self.kind].cdf(np.clip(x, *self.support), *self.arguments)

    @property
    def mass(self) -> float:
        return float(self._cdf(self.high) - self._cdf(self.low))

    def cdf(self, x: Any) -> np.ndarray:
        return (self._cdf(x) - self._cdf(self.low)) / self.mass

    def quantile(self, p: Any) -> np.ndarray:
        if self.fixed:
            return np.full(np.shape(p), self.arguments[0])
        return KINDS[self.kind].quantile(self._cdf(self.low) + np.asarray(p) * self.mass, *self.arguments)

    def within(self, name: str, low: float, high: float) -> "Prior":
        cut = replace(self, low=max(low, self.low), high=min(high, self.high))
        least, most = cut.support
        if least > most or not (self.fixed or cut.mass > _LEAST_MASS):
            raise InputError(f"The prior {self} puts {name} outside {low:g} to {high:g}; give one inside that range.")
        return cut

    def __str__(self) -> str:
        if self.fixed:
            return f"fixed at {self.arguments[0]:.4g}"
        kind = KINDS[self.kind]
        text = f"{self.kind}({', '.join(f'{a:.4g}' for a in self.arguments)})"
        low, high = self.support
        return text if (low, high) == kind.support(*self.arguments) else f"{text} from {low:.4g} to {high:.4g}"


def fixed(value: float) -> Prior:
    return Prior("fixed", (float(value),))


def lognormal(median: float, sigma: float) -> Prior:
    return Prior("lognormal", (float(median), float(sigma)))


def uniform(low: float, high: float) -> Prior:
    return Prior("uniform", (float(low), float(high)))


def _from_pymc(variable: Any) -> Prior:
    op = variable.owner.op
    numbers = [float(parameter.eval()) for parameter in op.dist_params(variable.owner)]
    if op.name == "lognormal":
        return lognormal(math.exp(numbers[0]), numbers[1])
    if op.name in ("gamma", "exponential"):
        return Prior("gamma", (numbers[0] if op.name == "gamma" else 1.0, 1 / numbers[-1]))
    if op.name == "halfnormal":
        return Prior("normal", tuple(numbers), low=numbers[0])
    return Prior(op.name, tuple(numbers))


def _from_text(text: str) -> Prior:
    if not (call := re.fullmatch(r"\s*([A-Za-z]+)\s*\((.*)\)\s*", text)):
        return fixed(float(text))
    kind = call[1].lower()
    numbers = tuple(float(part) for part in call[2].split(","))
    if kind == "halfnormal":
        return Prior("normal", (0.0, *numbers), low=0.0)
    return Prior("gamma", (1.0, *numbers)) if kind == "exponential" else Prior(kind, numbers)


def parse_prior(name: str, given: Any) -> Prior:
    """A number fixes the parameter; a pair is a uniform range; text or a PyMC `.dist()` names a distribution."""
    try:
        if isinstance(given, Prior):
            return given
        if isinstance(given, Real):
            prior = fixed(float(given))
        elif isinstance(given, tuple | list):
            prior = uniform(*given)
        else:
            prior = _from_text(given) if isinstance(given, str) else _from_pymc(given)
        checks = [0.0] if prior.fixed else [*KINDS[prior.kind].log_density(*prior.arguments), prior.quantile(0.5)]
        if not np.isfinite([*prior.arguments, *checks]).all() or not (prior.fixed or prior.mass > 0):
            raise ValueError(given)
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The prior for {name}, {given!r}, is not understood; give a number, or one of {_FORMS}, "
            "halfnormal(sd), exponential(rate)."
        ) from error
    return prior
