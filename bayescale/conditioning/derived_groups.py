"""The groups that ArviZ's predictive plots, `loo` and `compare` need. All follow from what a fit has saved."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayescale.conditioning.pointwise import FieldTerms, LagTerms
from bayescale.model.fitted import Fitted
from bayescale.model.model import Model
from bayescale.model.prepared import PreparedField, PreparedLags
from bayescale.runtime import progress, thread_map, working
from bayescale.sampling.compat import DERIVED
from bayescale.sampling.theta import Theta

_PRIOR_DRAWS = 1000
_FIELDS = 100  # of the posterior predictive. Each is as large as the data, and a plot shows fewer


class _OnFirstUse(BackendArray):
    """An array over (chain, draw, unit) that costs nothing until it is read, as a variable of a netCDF file does."""

    dtype = np.dtype(float)

    def __init__(
        self, row: Callable[[Theta, np.random.Generator], np.ndarray], draws: Theta, units: int, seed: int
    ) -> None:
        self.shape = (*draws.draws_shape, units)
        self._row = row
        self._draws = draws
        self._seed = seed

    @cached_property
    def _values(self) -> np.ndarray:
        with working(progressbar=True), progress("Evaluating each draw", self._draws.size) as advance:

            def row(index: int) -> np.ndarray:
                found = self._row(self._draws.draw(index), np.random.default_rng([self._seed, 13, index]))
                advance(1)
                return found

            return np.reshape(thread_map(row, range(self._draws.size)), self.shape)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._values.__getitem__)


def _prior(model: Model, seed: int) -> xr.Dataset:
    """The prior of the longer of two ordered lengths is cut off at the shorter, as in the sampler."""
    rng = np.random.default_rng([seed, 14])
    lower, upper = model.variogram.ordered or ("", "")
    values: dict[str, np.ndarray] = {}
    for name in model.space.free_names:
        prior = model.priors[name]
        least = prior.cdf(values[lower]) if name == upper and lower in values else 0.0
        values[name] = prior.quantile(rng.uniform(least, 1, (1, _PRIOR_DRAWS)))
    with np.errstate(all="ignore"):
        quantities = model.quantities(model.space.theta_of(values))
    shape = 1, _PRIOR_DRAWS
    variables = {name: (("chain", "draw"), np.broadcast_to(draws, shape)) for name, draws in quantities.items()}
    return xr.Dataset(variables, {"chain": [0], "draw": np.arange(_PRIOR_DRAWS)}, DERIVED)


def derived_groups(fitted: Fitted, seed: int) -> dict[str, xr.Dataset]:
    model = fitted.model
    prepared = fitted.prepared
    posterior = fitted.posterior
    (observed,) = fitted.groups["observed_data"].data_vars.values()
    (unit,) = observed.dims

    def group(row: Callable[..., np.ndarray], source: xr.Dataset, dim: Any, coords: Any) -> xr.Dataset:
        theta = model.space.theta_of({name: source[name].to_numpy() for name in model.space.free_names})
        theta = theta.beside({name: source[name].to_numpy() for name in fitted.coefficients})
        size = source.sizes["chain"], source.sizes["draw"]
        draws = jax.tree.map(lambda values: np.broadcast_to(values, size), theta)
        array = indexing.LazilyIndexedArray(_OnFirstUse(row, draws, len(coords), seed))
        variable = xr.Variable(("chain", "draw", dim), array)
        labels = {"chain": source.chain, "draw": source.draw} | ({} if dim == "value" else {dim: coords})
        return xr.Dataset({observed.name: variable}, labels, DERIVED)

    if isinstance(prepared, PreparedLags):
        of_lags = LagTerms(model, prepared)
        pointwise = group(of_lags.log_densities, posterior, unit, observed[unit].to_numpy())
        predictive = group(of_lags.replicate, posterior, unit, observed[unit].to_numpy())
    else:
        assert isinstance(prepared, PreparedField)
        of_field = FieldTerms(model, prepared, fitted.mean_terms)
        pointwise = group(of_field.log_densities, posterior, "block", np.arange(of_field.block_count))
        stride = max(posterior.sizes["chain"] * posterior.sizes["draw"] // _FIELDS, 1)
        predictive = group(of_field.replicate, posterior.isel(draw=slice(None, None, stride)), unit, observed)
    return {"prior": _prior(model, seed), "posterior_predictive": predictive, "log_likelihood": pointwise}
