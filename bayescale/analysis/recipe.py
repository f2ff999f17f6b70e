"""The papers' recipe: fit a variogram to a sample one, and from any cutoffs infer the support scale."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescale.analysis.sample_fits import (
    MOMENT_STATISTICS,
    Sample,
    SampleFit,
    fit_sample,
    modes_of,
    sample_along,
    sample_design,
    support_scale,
    table_of,
)
from bayescale.analysis.surrogate import Surrogate
from bayescale.data.field import Field, varying_layout, warnings_as_measured
from bayescale.display import Result, Section, plain
from bayescale.errors import InputError, choice, positive
from bayescale.findings import Finding, limits_of, warnings_of
from bayescale.fitting.fit import fit
from bayescale.fitting.results import fitted_of
from bayescale.io.companions.sample_variogram import sample_variogram
from bayescale.likelihood.misfit import CorrelatedErrors, simulated_errors
from bayescale.model.model import Model, transforms_of
from bayescale.model.parameterization import Parameterization
from bayescale.model.scaling_variograms import CUTOFFS, Truncated
from bayescale.model.variogram_part import VariogramPart
from bayescale.model.variograms import variogram_named
from bayescale.runtime import Seed, resolve_seed, working
from bayescale.sampling.compat import groups_of, to_idata
from bayescale.sampling.diagnostics import summary_table
from bayescale.sampling.posterior import Sampling
from bayescale.sampling.priors import lognormal
from bayescale.sampling.small_models import Sampled, sample_small
from bayescale.sampling.theta import Theta
from bayescale.saving.stored_model import arviz_groups
from bayescale.scaling.design import Design
from bayescale.scaling.structure import axis_number
from bayescale.theory.arrays import Array, namespace
from bayescale.theory.modes import MODES
from bayescale.theory.variogram_base import Variogram

#: ArviZ's container, the findings of its posterior, and further warnings.
_Outcome = tuple[Any, list[Finding], list[str]]


class _SimulatedErrors(NamedTuple):
    """The log semivariances have the covariance that simulations give, and a misfit of τ."""

    parameterization: Parameterization
    lags: Array
    logs: Array
    errors: CorrelatedErrors

    def __call__(self, theta: Theta) -> Array:
        expected = namespace(self, theta).log(self.parameterization.curve(theta)(self.lags))
        return self.errors.log_density(self.logs - expected, theta.tau)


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
        The least-squares one, such as a `TPV`.
    ml
        The estimates, with their published 95% limits.
    criteria
        J_min, NLL, det Q and KIC.
    posterior
        Medians and 90% intervals.
    idata
        The draws, in ArviZ's container.
    table
        For a `Field`, the least squares along every axis, for each statistic and each kind of mode. One whose H is
        outside the modes' range is left out.
    """

    sample: pd.DataFrame
    variogram: Variogram
    ml: pd.DataFrame
    criteria: dict[str, float]
    posterior: pd.DataFrame
    idata: Any
    warnings: list[str]
    length_unit: str
    table: pd.DataFrame
    _draws: Any
    _findings: list[Finding]
    _fits: dict[tuple[str, str, str], SampleFit]  #: by axis, statistic and modes
    _statistic: str
    _model: Model
    _merges_intervals = True

    @property
    def _modes(self) -> str:
        return modes_of(self._model.variogram)

    @property
    def _label(self) -> str:
        variogram = self._model.variogram
        if isinstance(variogram, Truncated):
            return f"{self._modes} modes"
        return "a power law" if self._modes == "power" else variogram.label

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale variogram --json` prints.
        """
        tables = {"ml": self.ml.to_dict("index"), "posterior": self.posterior.to_dict("index"), "sample": self.sample}
        about = {"variogram": self._model.variogram.name, "modes": self._modes, "criteria": self.criteria}
        about |= {"table": self.table, "warnings": self.warnings}
        return plain(tables | about)

    def _to_quote(self) -> pd.DataFrame:
        """Each limit is that of this table, whose lengths may be along another axis than the fit's."""
        table = self.posterior.copy()
        for name, limit in limits_of(self._findings).items():
            end, beyond = ("q05", -np.inf) if limit.at_least is None else ("q95", np.inf)
            table.loc[name, end] = beyond
        return table

    def _sections(self) -> list[Section]:
        return [
            (f"Least squares, {self._label}, with the published 95% limits (V = I)", self.ml),
            ("Criteria", pd.DataFrame([self.criteria])),
            ("Posterior", self._to_quote()),
            ("By axis and statistic, with the published 95% limits", self.table if len(self.table) > 1 else ""),
        ]


def _along(draws: Any, axis: int) -> Any:
    """The fit's lengths are along the first axis. Along another, they are longer by its ratio."""
    ratio = draws.get(f"ratio_{axis}")
    if ratio is None:
        return draws
    powers = dict.fromkeys((*CUTOFFS, "length", "length_2", "integral_scale"), 1)
    powers |= dict.fromkeys(("A", "B"), -2 * draws.get("H", 0))
    return draws.assign({name: draws[name] * ratio**power for name, power in powers.items() if name in draws})


def _field_posterior(data: Field, best: SampleFit, lags: Any, axis: int, seed: int) -> _Outcome:
    held = best.held
    model = best.model
    priors = ({"H": model.priors["H"]} if model.variogram.has_h else {}) | held  # in the papers' range
    options: dict[str, Any] = {"lags": lags, "priors": priors, "nugget": model.measurement.nugget, "random_seed": seed}
    result = fit(data, model.variogram.name, "gaussian", "lags", anisotropy=True, tool="none", warp="none", **options)
    said = f"The intervals take {' and '.join(held)} as known, so they are narrower than those of `bayescale fit`."
    groups = arviz_groups(fitted_of(result).groups)
    idata = to_idata(groups | {"posterior": _along(groups["posterior"], axis)})
    return idata, result.findings, [said] if held else []


def _sampled(best: SampleFit, likelihood: Any, usual_misfit: float, seed: int) -> Sampled:
    model = best.model

    def derive(theta: Theta) -> dict[str, np.ndarray]:
        return model.quantities(theta) | {"tau": theta.tau}

    thetas = [model.space.theta(u) for u in best.starts]
    return sample_small(
        model.priors | {"tau": lognormal(usual_misfit, 1.5)},
        likelihood,
        [{name: theta[name] for name in model.space.free_names} for theta in thetas],
        Sampling(),
        seed,
        transforms=transforms_of(model.priors),
        ordered=model.variogram.ordered,
        derive=derive,
    )


def _table_posterior(best: SampleFit, seed: int) -> _Outcome:
    likelihood = _IndependentErrors(best.model.parameterization, best.sample.lags, best.sample.gamma)
    sampled = _sampled(best, likelihood, 0.1, seed)  # published variograms scatter by about a tenth
    said = "The errors of the semivariances were assumed independent. They are not, so the intervals are too narrow."
    return sampled.idata, sampled._findings, [said]


def _scale_posterior(data: Field, best: SampleFit, limits: Any, axis: int, seed: int) -> _Outcome:
    """ln σ² is given the errors of 4 ln S^(1/2), which is as little swayed by the tails."""
    surrogate = Surrogate(data, seed)
    design = sample_design(surrogate.layout, limits, axis >= 0)
    mine = np.flatnonzero(design.axis == axis)
    nearest = mine[np.abs(design.lags[mine] - best.sample.lags[:, None]).argmin(1)]
    errors = simulated_errors(4 * surrogate.log_moments(design, [0.5])[1:, 0, nearest])
    likelihood = _SimulatedErrors(best.model.parameterization, best.sample.lags, np.log(best.sample.gamma), errors)
    sampled = _sampled(best, likelihood, 0.02, seed)  # as for the two regimes
    said = warnings_as_measured(data)
    if best.held:
        held = " and ".join(best.held)
        said.append(f"The intervals take {held} as known, so they are narrower than with all free.")
    return sampled.idata, sampled._findings, said


def _ml_table(best: SampleFit) -> pd.DataFrame:
    limits = best.estimate.row()["limits"]
    rows = [[k, v, *limits.get(k, [np.nan] * 2), "yes" * (k in best.held)] for k, v in best.values.items()]
    return pd.DataFrame(rows, columns=["parameter", "estimate", "low95", "high95", "fixed"]).set_index("parameter")


def _domain_along(design: Design, axis: int, given: float | None) -> float:
    return given or float(design.layout.extents[max(axis, 0)])


class _Asked(NamedTuple):
    part: VariogramPart
    held: dict[str, Any]  #: H and the sill, if it has them: each a number, "sample" or "free"
    nugget: bool


def _asked(variogram: str, H: Any, sill: Any, nugget: bool | None, is_field: bool) -> _Asked:
    """The papers take H and the sill from the sample, and have no nugget. That is for their own variograms alone."""
    part = replace(variogram_named(variogram), published_range=True)
    is_published = part.has_h and len(part.shapes) == 1
    default = "sample" if is_field and is_published else "free"
    held = {"H": default if H is None else H, "sill": default if sill is None else sill}
    if not part.has_sill and held.pop("sill") not in ("sample", "free"):
        raise InputError("A power law has no sill; leave it out, or choose other modes.")
    if not part.has_h and held.pop("H") != "free":
        raise InputError(f"The {part.name} variogram has no H; leave it out.")
    return _Asked(part, held, not is_published if nugget is None else nugget)


def _every_fit(
    data: Field, design: Design, along: int, statistic: str, asked: _Asked, domain: float | None
) -> tuple[SampleFit, dict[tuple[str, str, str], SampleFit]]:
    """The one that was asked for, whose faults are the user's to mend; and all that can be made."""

    @cache
    def sample(axis: int, statistic: str) -> Sample:
        return sample_along(design, axis, statistic)

    @cache
    def fitted(axis: int, statistic: str, part: VariogramPart) -> SampleFit:
        return fit_sample(sample(axis, statistic), part, asked.held, _domain_along(design, axis, domain), asked.nugget)

    best = fitted(along, statistic, asked.part)
    fits = {}
    statistics = MOMENT_STATISTICS if statistic in MOMENT_STATISTICS else (statistic,)
    kinds = [replace(asked.part, modes=name) for name in MODES] if isinstance(asked.part, Truncated) else [asked.part]
    for axis, one, kind in product(np.unique(design.axis).tolist(), statistics, kinds):
        with suppress(InputError):  # too few lags along this axis, or an H that these modes cannot have
            fits[data.axes[axis] if axis >= 0 else "pooled", one, modes_of(kind)] = fitted(axis, one, kind)
    return best, fits


def fit_variogram(
    source: Any,
    modes: str = "exponential",
    *,
    variogram: str | None = None,
    nugget: bool | None = None,
    H: float | str | None = None,
    sill: float | str | None = None,
    statistic: str = "both",
    lags: tuple[float, float] | None = None,
    domain: float | None = None,
    axis: int | str | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> VariogramFit:
    """Fit a variogram by least squares as Siena and others (2012) do, and give a posterior beside it.

    Parameters
    ----------
    source
        A `Field`; or a table of lags and semivariances, as a path, a two-column array or a pair of arrays.
        A table holds nothing about its errors, so its posterior takes them as independent.
    modes
        Of a TPV: "exponential" or "gaussian"; or "power" for B s^2H, which has no sill.
    variogram
        In place of `modes`, any that `fit` takes: a classical one such as "exponential", or a sum of two.
    nugget
        Whether there is one. By default, only with a classical variogram.
    H
        A number, "free", or "sample" to take it from the best power-law range. The default is "sample" for a
        `Field`, as published, and "free" for a table.
    sill
        Likewise; "sample" is the mean over the last third of the lags.
    statistic
        For a `Field`: "S1" for (π/4)(S¹)², "S2" for S²/2, or "both"; or "scale" for the square of the increments'
        stable scale σ(s).
    lags
        The least and the greatest to fit.
    domain
        L, for μ = λu/L and the support scale λl/μ. A `Field`'s extent by default.
    axis
        For a `Field`: the name or the number of one. The default is the first of a grid, and all directions for points.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    VariogramFit
        The least-squares estimates with their published limits, the posterior, and the table by axis.

    Examples
    --------
    >>> import bayescale as bs
    >>> lags = [0.5, 1, 2, 4, 8, 16, 32]
    >>> gamma = [0.42, 0.83, 1.50, 2.55, 3.85, 5.10, 5.90]
    >>> result = bs.fit_variogram((lags, gamma), H=0.25, random_seed=1)
    >>> result.ml.fixed["H"]
    'yes'
    """
    if variogram is None:
        if modes in ("spherical", "matern"):
            raise InputError(f"{modes} is a variogram, not a shape of modes; give --variogram {modes} (variogram=).")
        variogram = modes if choice("modes", modes, (*MODES, "power")) == "power" else f"tpv-{modes}"
    asked = _asked(variogram, H, sill, nugget, isinstance(source, Field))
    seed = resolve_seed(random_seed)
    domain = None if domain is None else positive("domain", domain)
    fits: dict[tuple[str, str, str], SampleFit] = {}
    with working(progressbar):
        if isinstance(source, Field):
            choice("statistic", statistic, (*MOMENT_STATISTICS, "scale"))
            design = sample_design(varying_layout(source), lags, by_axis=axis is not None)
            along = int(design.axis[0]) if axis is None else axis_number(source, axis)
            best, fits = _every_fit(source, design, along, statistic, asked, domain)
            if statistic == "scale":
                idata, findings, warnings = _scale_posterior(source, best, lags, along, seed)
            else:
                limits = lags or (best.sample.lags[0], best.sample.lags[-1])
                idata, findings, warnings = _field_posterior(source, best, limits, along, seed)
            domain = _domain_along(design, along, domain)
            unit = source.length_unit
        else:
            if axis is not None:
                raise InputError("A table of semivariances has no axes; leave out --axis.")
            x, gamma, unit, doubts = sample_variogram(source).within(lags)
            sample = Sample(x, gamma, np.sqrt(np.maximum(gamma, 1e-6 * gamma.max())))
            best = fit_sample(sample, asked.part, asked.held, domain, asked.nugget)
            idata, findings, warnings = _table_posterior(best, seed)
            warnings = [*doubts, *warnings]
    draws = groups_of(idata)["posterior"]
    if domain is not None and asked.part.has_cutoffs:
        draws = draws.assign(support_scale(draws.lambda_l, draws.lambda_u, domain))
    findings = [finding for finding in findings if finding.parameter not in ("nugget_share", "share_2")]
    if unresolved := best.estimate.unresolved:
        unresolved += [name.replace("length", "sill") for name in unresolved if name.startswith("length")]
        unresolved = list(dict.fromkeys(unresolved))
        warnings.append(f"Least squares does not determine {' or '.join(unresolved)}; that estimate is arbitrary.")
    return VariogramFit(
        sample=pd.DataFrame({"lag": best.sample.lags, "semivariance": best.sample.gamma}),
        variogram=best.variogram,
        ml=_ml_table(best),
        criteria=best.criteria,
        posterior=summary_table(draws),
        idata=idata,
        warnings=[*warnings_of(findings), *warnings],
        length_unit=unit,
        table=table_of(fits),
        _draws=draws,
        _findings=findings,
        _model=best.model,
        _fits=fits,
        _statistic=statistic if isinstance(source, Field) else "",
    )
