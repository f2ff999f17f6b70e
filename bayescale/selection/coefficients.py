"""The posterior of a mean's coefficients, which are drawn after the variogram and given it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.conditioning.densities import Laplace
from bayescale.data.layout import Layout
from bayescale.likelihood.level import Level
from bayescale.likelihood.regression import Regression, Solution
from bayescale.model.mean_terms import MeanTerms
from bayescale.model.model import Model
from bayescale.runtime import thread_map
from bayescale.sampling.diagnostics import summary_table
from bayescale.sampling.posterior import Posterior
from bayescale.sampling.theta import Theta
from bayescale.selection.candidates import MeanAtMode
from bayescale.selection.latent import Latent
from bayescale.theory.tool import SampleCurve

_VARIOGRAMS = 32  # from the posterior. Each stands for the draws whose γ across the data is nearest to its own


@dataclass(frozen=True, eq=False)
class Coefficients:
    latent: Latent
    factor: int  #: how many samples of a log make each mean that the model is fitted to
    _regressions: dict[tuple[bool, ...], Regression] = field(default_factory=dict, init=False)

    @property
    def terms(self) -> MeanTerms:
        assert self.latent.mean is not None
        return self.latent.mean.terms

    @property
    def held(self) -> np.ndarray:
        """The standardised coefficients that the fitted residual is about."""
        return self.latent.scores[0]

    @cached_property
    def _values(self) -> np.ndarray:
        """Of the field, with its mean."""
        return np.asarray(self.latent.layout.observed + self.terms.basis.values(self.held))

    def _regression(self, model: Model, for_intervals: bool) -> Regression:
        assert self.latent.mean is not None
        key = model.w.varies, model.has_known_variogram, for_intervals
        if key not in self._regressions:
            given = self.latent.layout, self.terms.basis, self.factor, self.latent.mean.pilot.metric
            self._regressions[key] = model.regression(*given, for_intervals)
        return self._regressions[key]

    def _for_evidence(self, model: Model, curve: SampleCurve) -> Solution:
        return self._regression(model, for_intervals=False).solved(curve, self.terms.basis, self._values)

    def log_gain(self, model: Model, curve: SampleCurve) -> float:
        """What integrating over them adds to the field likelihood of the fitted residual."""
        return self._for_evidence(model, curve).log_gain(self.held)

    def at_mode(self, peak: Laplace) -> MeanAtMode:
        solution = self._for_evidence(peak.model, peak.curve)
        held = self.held
        gain = (solution.misfit_of(held) + solution.centre @ solution.centre - held @ held) / 2
        factor = self.terms.prior_factor[self.terms.prior_factor.any(1)]
        return MeanAtMode(solution.log_gain(held), float(gain), factor @ solution.covariance @ factor.T)

    def _changes(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Of the coefficients and of the level, under other warps and other draws beyond the limits."""
        latent = self.latent
        if not latent.others:
            return np.zeros((count, len(self.held))), np.zeros(count)
        rows = np.c_[latent.scores, [one.mean() for one in (latent.layout.observed, *latent.others)]]
        changes = latent.changes(rows[0], list(rows[1:]))
        moves = rng.multivariate_normal(changes.mean(0), np.atleast_2d(np.cov(changes.T)), count, method="eigh")
        return moves[:, :-1], moves[:, -1]

    def draws(self, model: Model, theta: Theta, seed: int) -> dict[str, np.ndarray]:
        """By name, with one for each draw of `theta`, counted through the chains."""
        values = self._values
        basis = self.terms.basis
        layout = self.latent.layout
        level = Level(layout) if has_own_level(model, layout) else None
        across_the_data = model.rock(theta).continuous(np.log(layout.extents.max()))
        order = np.argsort(np.broadcast_to(across_the_data, theta.draws_shape).ravel(), kind="stable")
        strata = np.array_split(order, 1 if model.has_known_variogram else min(_VARIOGRAMS, len(order)))
        regression = self._regression(model, for_intervals=True)

        def of_stratum(number: int) -> np.ndarray:
            rng = np.random.default_rng([seed, 19, number])
            members = strata[number]
            curve = model.curve(theta.draw(members[len(members) // 2]))
            solution = regression.solved(curve, basis, values)
            scores = solution.draws(len(members), rng)
            weights, variance = (np.full(len(values), 1 / len(values)), 0.0) if level is None else level.weights(curve)
            levels = weights @ (values - basis.offset) - scores @ (weights @ basis.columns)
            return np.c_[scores, rng.normal(levels, np.sqrt(variance * solution.mean_w))]

        found = np.vstack(thread_map(of_stratum, range(len(strata))))[np.argsort(order)]
        of_scores, of_level = self._changes(len(found), np.random.default_rng([seed, 20]))
        return self.terms.reported(found[:, :-1] + of_scores, found[:, -1] + of_level)

    def added_to(self, posterior: Posterior, model: Model, seed: int) -> Posterior:
        """As more variables, with a draw for each of the chains'."""
        shape = posterior.dataset.sizes["chain"], posterior.dataset.sizes["draw"]
        draws = self.draws(model, posterior.theta, seed)
        added = xr.Dataset({name: (("chain", "draw"), own.reshape(shape)) for name, own in draws.items()})
        table = pd.concat([posterior.table, summary_table(added)])
        return replace(posterior, dataset=posterior.dataset.assign(added), table=table)


def coefficients_of(latent: Latent, factor: int) -> Coefficients | None:
    return None if latent.mean is None else Coefficients(latent, factor)


def has_own_level(model: Model, layout: Layout) -> bool:
    """Whether the field has a mean apart from that of the data: it has a sill, and there is one record."""
    has_sill = model.variogram.has_sill and all(
        np.isfinite(model.priors[name].quantile(0.5)) for name in model.variogram.lengths
    )
    return bool(has_sill) and len(layout.records) == 1
