"""A `Fit` from the posterior of a user's own PyMC model. The user's sampler takes the place of `condition`."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.traversal import ancestors

from bayescale.checks.notes import NOTABLE_WEIGHT
from bayescale.conditioning.field_law import as_tensor
from bayescale.data.censoring import Bounds
from bayescale.distributions.field import NARROW_TERM, Declaration, holding
from bayescale.errors import InputError
from bayescale.findings import Finding
from bayescale.fitting.fit import checked_fit, estimates_beside
from bayescale.fitting.results import Fit
from bayescale.likelihood.field import UNWEIGHTED
from bayescale.model.model import Model
from bayescale.model.parameters import PARAMETERS
from bayescale.model.variogram_part import ANGLES, RATIOS
from bayescale.runtime import Seed, resolve_seed, working
from bayescale.sampling.compat import groups_of
from bayescale.sampling.diagnostics import summary_table
from bayescale.sampling.nuts import Draws
from bayescale.sampling.posterior import Posterior, Sampling
from bayescale.sampling.priors import Prior, fixed, lognormal, parse_prior
from bayescale.selection.request import request_for
from bayescale.selection.select import select
from bayescale.selection.selection import Selection

_PRIOR_DRAWS = 1000  # they give a standard deviation to 2%
_UNCOMPILED = pytensor.compile.Mode("py", None)  # these graphs are small, and are not worth a compiler's wait


def _observed_field(model: Any) -> tuple[Declaration, np.ndarray]:
    found = [variable for variable in getattr(model, "observed_RVs", ()) if hasattr(variable.tag, "declaration")]
    if len(found) != 1:
        raise InputError(
            f"The model has {len(found)} observed SubGaussianField(s); give a PyMC model with one, in which several "
            "records are groups."
        )
    if not found[0].tag.declaration.can_be_fitted:
        raise InputError(
            "A Fit holds one variogram, or the sum of two of which one is classical; give the model fewer."
        )
    return found[0].tag.declaration, model.rvs_to_values[found[0]].eval(mode=_UNCOMPILED)


def _at_each_draw(model: Any, posterior: xr.Dataset, declared: Declaration) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The field's parameters, each shaped (chain, draw); and its mean, averaged over the draws."""
    if missing := [variable.name for variable in model.free_RVs if variable.name not in posterior]:
        raise InputError(f"The posterior lacks {', '.join(missing)}; give what pm.sample returned for this model.")
    outputs = [pt.as_tensor_variable(as_tensor(one)) for one in (declared.mean, *declared.parameters.values())]
    evaluate = pytensor.function(model.free_RVs, outputs, mode=_UNCOMPILED, on_unused_input="ignore")
    columns = [posterior[variable.name].to_numpy() for variable in model.free_RVs]
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    values = np.empty((len(declared.parameters), *shape))
    total = np.zeros(())
    for chain, draw in np.ndindex(shape):
        mean, *values[:, chain, draw] = evaluate(*(column[chain, draw] for column in columns))
        total = total + mean
    return dict(zip(declared.parameters, values, strict=True)), total / np.prod(shape)


def _prior_of(name: str, variable: Any, model: Any, seed: int) -> tuple[Prior, bool]:
    """With whether it is the user's own, and not a normal or a lognormal one with its mean and spread."""
    if [one for one in ancestors([variable]) if one in model.free_RVs] == [variable]:
        try:
            return parse_prior(name, variable), True
        except InputError:
            pass
    draws = pm.draw(variable, _PRIOR_DRAWS, random_seed=seed, mode=_UNCOMPILED)
    if PARAMETERS[name].transform.logarithmic:
        logarithms = np.log(draws[draws > 0])
        return lognormal(float(np.exp(logarithms.mean())), float(logarithms.std())), False
    return Prior("normal", (float(draws.mean()), float(draws.std()))), False


def _posterior(own: Model, values: dict[str, np.ndarray], groups: dict[str, xr.Dataset]) -> Posterior:
    """The user's draws, under the names of a fit's `own` model."""
    shape = next(iter(values.values())).shape
    theta = jax.tree.map(lambda draws: np.broadcast_to(draws, shape), own.space.theta_of(values))
    users = groups["posterior"]
    users = users[[name for name in users if users[name].ndim == 2 and name not in PARAMETERS]]
    dataset = users.assign({name: (("chain", "draw"), draws) for name, draws in own.quantities(theta).items()})
    statistics = groups.get("sample_stats", xr.Dataset())
    columns = {name: np.asarray(statistics.get(name, np.full(shape, np.nan))) for name in Draws._fields}
    columns["diverging"] = columns["diverging"] == 1
    return Posterior(Draws(**columns), theta, dataset, summary_table(dataset))


def _untemper(selection: Selection) -> None:
    """The user's density has no weights. Where `fit` would need them, that is said."""
    prepared = selection.choice.prepared
    weight = min(prepared.weights.lengths, prepared.weights.directions)
    selection.choice = selection.choice._replace(prepared=replace(prepared, weights=UNWEIGHTED))
    if weight < NOTABLE_WEIGHT:
        text = (
            f"The segments are so uneven or so correlated that `fit` would widen some intervals {weight**-0.5:.1f} "
            "times. Your model's are not widened, and so are too narrow; on a log, give it lambda_w."
        )
        selection.findings.append(Finding("untempered", text))


def from_pymc(model: Any, idata: Any, *, random_seed: Seed = None, progressbar: bool = True) -> Fit:
    """Check the posterior of your own PyMC model as `fit` checks its own, to predict, report and save from it.

    Parameters
    ----------
    model
        With one observed `SubGaussianField`. Its variables may have any names.
    idata
        What `pm.sample` returned for it.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    Fit
        With your draws, and your other single-valued variables in its summary. If the field's `mean` varies, its
        data are the values less the posterior mean of that. So add your term to its predictions.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 200, random_seed=1)
    >>> with pm.Model() as model:  # doctest: +SKIP
    ...     variogram = bs.Power(B=pm.LogNormal("scale", 0, 1), H=pm.Uniform("hurst", 0, 1))
    ...     bs.SubGaussianField("values", variogram, like=log, observed=log.values)
    ...     fit = bs.from_pymc(model, pm.sample(nuts_sampler="numpyro"))
    """
    seed = resolve_seed(random_seed)
    declared, observed = _observed_field(model)
    groups = groups_of(idata) if hasattr(idata, "posterior") else {}
    if not groups:
        raise InputError("idata has no posterior; give what pm.sample returned for this model.")
    values, mean = _at_each_draw(model, groups["posterior"], declared)

    has_term = np.ptp(mean) > 0
    data = holding(declared.like, observed - mean * has_term)
    if has_term:  # under a name that is not a logarithm's, since the term must be added before that is undone
        data = replace(data, name=f"residual {data.name}", _bounds=Bounds())

    variogram = declared.parts.variogram
    priors = dict.fromkeys(RATIOS[: (data.dim - 1) * (variogram.ratios > 0)], fixed(1))
    priors |= dict.fromkeys(ANGLES[: (2 * data.dim - 3) * (variogram.angles > 0)], fixed(0))
    notes = ["The posterior is that of the user's own PyMC model. The ML table and the checks are of its field alone."]
    for name, draws in values.items():
        if np.ptp(draws) == 0:
            priors[name] = fixed(float(draws.flat[0]))
            continue
        priors[name], is_own = _prior_of(name, declared.parameters[name], model, seed)
        if not is_own:
            notes.append(f"The prior that is shown for {name} only has the mean and the spread of the model's own.")

    with working(progressbar):
        selection = select(data, request_for(declared.parts, priors), seed)
        selection.notes += notes
        if has_term:
            text = "The values are less your model's mean term. Add it to any prediction, which lacks its uncertainty."
            selection.findings.append(Finding("own_mean", text))
        if declared.overtrusts_calm_zones:
            selection.findings.append(Finding("narrow_term", NARROW_TERM))
        if declared.weights is UNWEIGHTED:
            _untemper(selection)
        own = selection.choice.model
        renamed = {getattr(variable, "name", None) for variable in declared.parameters.values()}
        groups["posterior"] = groups["posterior"].drop_vars(renamed, errors="ignore")
        posterior = _posterior(own, values, groups)
        chains, count = posterior.draws.lp.shape
        estimates = partial(estimates_beside, data, selection, own)
        fit = checked_fit(data, selection, own, posterior, Sampling(count, chains=chains), estimates)
    fit.model = model
    return fit
