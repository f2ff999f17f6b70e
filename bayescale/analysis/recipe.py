"""The tuff paper's recipe: fit the cutoffs of a TPV to a sample variogram, and infer the support scale."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.data.field import Field, varying_layout
from bayescale.display import Result, Section, plain
from bayescale.errors import InputError, choice, positive
from bayescale.fitting.fit import fit
from bayescale.fitting.ml import Estimate, least_squares
from bayescale.fitting.parameters import CUTOFFS, Context, Scales
from bayescale.fitting.spec import ModelSpec, Parameterization, spec_for, transforms_of
from bayescale.io.sample_variogram import sample_variogram
from bayescale.runtime import Seed, resolve_seed, working
from bayescale.sampling.compat import groups_of
from bayescale.sampling.diagnostics import summary_table
from bayescale.sampling.posterior import Sampling
from bayescale.sampling.priors import lognormal
from bayescale.sampling.small_models import sample_small
from bayescale.sampling.theta import Theta
from bayescale.scaling.design import lag_design
from bayescale.scaling.regression import best_range, slope
from bayescale.theory.arrays import Array, namespace
from bayescale.theory.modes import MODES, modes_of
from bayescale.theory.variograms import TPV


class _IndependentErrors(NamedTuple):
    """Each semivariance has a normal error of τ times their mean."""

    parameterization: Parameterization
    lags: Array
    observed: Array

    def __call__(self, theta: Theta) -> Array:
        xp = namespace(self, theta)
        sd = theta.tau * self.observed.mean()
        residuals = (self.observed - self.parameterization.curve(theta)(self.lags)) / sd
        return -(residuals**2 / 2 + xp.log(sd * math.sqrt(2 * math.pi))).sum()


@dataclass(repr=False)
class VariogramFit(Result):
    """The outcome of `fit_variogram`.

    Attributes
    ----------
    sample
        The lags and semivariances that were fitted.
    variogram
        The least-squares `TPV`.
    ml
        The estimates, with their published 95% limits.
    criteria
        J_min, NLL, det Q and KIC.
    posterior
        Medians and 90% intervals.
    idata
        The draws, in ArviZ's container.
    """

    sample: pd.DataFrame
    variogram: TPV
    ml: pd.DataFrame
    criteria: dict[str, float]
    posterior: pd.DataFrame
    idata: Any
    warnings: list[str]
    length_unit: str
    _draws: Any

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale variogram --json` prints.
        """
        tables = {"ml": self.ml.to_dict("index"), "posterior": self.posterior.to_dict("index"), "sample": self.sample}
        return plain(tables | {"modes": self.variogram.modes, "criteria": self.criteria, "warnings": self.warnings})

    def _sections(self) -> list[Section]:
        title = f"Least squares, {self.variogram.modes} modes, with the published 95% limits (V = I)"
        return [(title, self.ml), ("Criteria", pd.DataFrame([self.criteria])), ("Posterior", self.posterior)]


def support_scale(lambda_l: Array, lambda_u: Array, domain: float) -> dict[str, Array]:
    """The upper cutoff is a share μ of the domain, and the lower one the same share of the support."""
    mu = lambda_u / domain
    return {"mu": mu, "support": lambda_l / mu}


def _sample(data: Field, statistic: str, limits: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lags, semivariances, and S¹, whose slope is H."""
    layout = varying_layout(data)
    design = lag_design(layout, limits, 20, by_axis=not layout.is_points, least=5, share=1 / 4)
    mine = design.axis == design.axis[0]
    first, second = design.moments(design.data, [1, 2])[0][:, mine]
    columns = {"S1": [math.pi / 4 * first**2], "S2": [second / 2]}
    chosen = columns.get(statistic) or [*columns["S1"], *columns["S2"]]
    return np.repeat(design.lags[mine], len(chosen)), np.transpose(chosen).ravel(), np.repeat(first, len(chosen))


def _held(asked: dict[str, Any], lags: np.ndarray, gamma: np.ndarray, root: np.ndarray, modes: str) -> dict[str, Any]:
    """The values of H and the sill that are not free."""
    window = best_range(lags, np.log(root), 4.0)[0]
    sample = {"H": slope(np.log(lags[window]), np.log(root[window])), "sill": gamma[-(len(lags) // 3) :].mean()}
    held = {k: float(sample[k]) if v == "sample" else positive(k, v) for k, v in asked.items() if v != "free"}
    if not 0 < held.get("H", 0.1) < MODES[modes].p / 2:
        raise InputError(
            f"H is {held['H']:.2f}, outside the range of {modes} modes; choose other modes, or make H free."
        )
    return held


def _field_posterior(data: Field, name: str, lags: Any, held: dict[str, Any], seed: int) -> tuple[Any, list[str]]:
    priors = {"H": (0, MODES[modes_of(name)].p / 2)} | held  # the papers' range
    result = fit(data, name, "gaussian", "lags", lags=lags, priors=priors, nugget=False, tool="none", random_seed=seed)
    said = f"The intervals take {' and '.join(held)} as known, so they are narrower than those of `bayescale fit`."
    return result.idata, [*result.warnings, said] if held else result.warnings


def _table_posterior(
    spec: ModelSpec, lags: np.ndarray, gamma: np.ndarray, starts: list[np.ndarray], seed: int
) -> tuple[Any, list[str]]:
    def derive(theta: Theta) -> dict[str, np.ndarray]:
        return spec.quantities(theta) | {"tau": theta.tau}

    thetas = [spec.space.theta(u) for u in starts]
    sampled = sample_small(
        spec.priors | {"tau": lognormal(0.1, 1.5)},  # published variograms scatter by about a tenth
        _IndependentErrors(spec.parameterization, lags, gamma),
        [{name: theta[name] for name in spec.space.free_names} for theta in thetas],
        Sampling(),
        seed,
        transforms=transforms_of(spec.priors),
        ordered=CUTOFFS,
        derive=derive,
    )
    said = "The errors of the semivariances were assumed independent. They are not, so the intervals are too narrow."
    return sampled.idata, [said, *sampled.warnings]


def _ml_table(best: Estimate, values: dict[str, float], held: dict[str, Any]) -> pd.DataFrame:
    limits = best.row()["limits"]
    rows = [[k, v, *limits.get(k, [np.nan] * 2), "yes" * (k in held)] for k, v in values.items()]
    return pd.DataFrame(rows, columns=["parameter", "estimate", "low95", "high95", "fixed"]).set_index("parameter")


def fit_variogram(
    source: Any,
    modes: str = "exponential",
    *,
    H: float | str | None = None,
    sill: float | str | None = None,
    statistic: str = "both",
    lags: tuple[float, float] | None = None,
    domain: float | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> VariogramFit:
    """Fit a TPV by least squares as Siena and others (2012) do, and give a posterior beside it.

    Parameters
    ----------
    source
        A `Field`; or a table of lags and semivariances, as a path, a two-column array or a pair of arrays.
        A table holds nothing about its errors, so its posterior takes them as independent.
    modes
        "exponential" or "gaussian".
    H
        A number, "free", or "sample" to take it from the best power-law range. The default is "sample" for a
        `Field`, as published, and "free" for a table.
    sill
        Likewise; "sample" is the mean over the last third of the lags.
    statistic
        For a `Field`: "S1" for (π/4)(S¹)², "S2" for S²/2, or "both".
    lags
        The least and the greatest to fit.
    domain
        L, for μ = λu/L and the support scale λl/μ. A `Field`'s extent by default.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    VariogramFit
        The least-squares estimates with their published limits, and the posterior.

    Examples
    --------
    >>> import bayescale as bs
    >>> lags = [0.5, 1, 2, 4, 8, 16, 32]
    >>> gamma = [0.42, 0.83, 1.50, 2.55, 3.85, 5.10, 5.90]
    >>> result = bs.fit_variogram((lags, gamma), H=0.25, random_seed=1)
    >>> result.ml.fixed["H"]
    'yes'
    """
    name = f"tpv-{choice('modes', modes, MODES)}"
    seed = resolve_seed(random_seed)
    is_field = isinstance(source, Field)
    if is_field:
        x, gamma, root = _sample(source, choice("statistic", statistic, ("S1", "S2", "both")), lags)
        domain = float(varying_layout(source).extents[0]) if domain is None else domain
        unit = source.length_unit
    else:
        x, gamma, unit, doubts = sample_variogram(source).within(lags)
        root = np.sqrt(np.maximum(gamma, 1e-6 * gamma.max()))
    domain = None if domain is None else positive("domain", domain)
    default = "sample" if is_field else "free"
    asked = {"H": default if H is None else H, "sill": default if sill is None else sill}
    held = _held(asked, x, gamma, root, modes)
    scales = Scales(x[0], x[-1], gamma[: len(x) // 4 + 1].mean() or gamma.mean())
    spec = spec_for(Context(name, "gaussian", scales, published_range=True), held)
    starts = spec.starts(scales)
    with working(progressbar):
        fits = [least_squares(spec, lambda curve: gamma - curve(x), start) for start in starts]
        if is_field:
            idata, warnings = _field_posterior(source, name, lags or (x[0], x[-1]), held, seed)
        else:
            idata, warnings = _table_posterior(spec, x, gamma, starts, seed)
            warnings = [*doubts, *warnings]
    best = min(fits, key=lambda estimate: estimate.nll)
    values = held | best.values
    lower = values["lambda_l"]
    upper = values["lambda_u"]
    exponent = values["H"]
    values.setdefault("A", held.get("sill", 0) / TPV(1.0, exponent, lower, upper, modes).sill)
    variogram = TPV(float(values["A"]), exponent, lower, upper, modes)
    values["sill"] = float(variogram.sill)
    draws = groups_of(idata)["posterior"]
    if domain is not None:
        values |= support_scale(lower, upper, domain)
        draws = draws.assign(support_scale(draws.lambda_l, draws.lambda_u, domain))
    if best.unresolved:
        warnings.append(f"Least squares does not determine {' or '.join(best.unresolved)}; that estimate is arbitrary.")
    criteria = {key: best.row()[key] for key in ("n", "j_min", "nll", "det_q", "kic")}
    sample = pd.DataFrame({"lag": x, "semivariance": gamma})
    ml = _ml_table(best, values, held)
    return VariogramFit(sample, variogram, ml, criteria, summary_table(draws), idata, warnings, unit, draws)
