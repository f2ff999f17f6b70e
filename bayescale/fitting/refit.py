"""A fit's model, conditioned afresh on other data."""

from typing import Any

from bayescale.conditioning.condition import condition
from bayescale.data.field import Field
from bayescale.model.fitted import Fitted
from bayescale.model.model import Model
from bayescale.sampling.posterior import Sampling
from bayescale.selection.request import Request, request_for
from bayescale.selection.select import select


def request_like(model: Model, coarsen: int, lags: Any) -> Request:
    """One whose only candidate has this model's parts and priors."""
    return request_for(model.parts, {name: model.priors[name] for name in model.present}, coarsen, lags)


def refitted(model: Model, settings: dict[str, Any], seed: int, data: Field) -> Fitted:
    """With the same parts and priors. Its findings are those of its chains."""
    request = request_like(model, settings["coarsen"], settings["lags"])
    choice = select(data, request, seed).choice
    model, posterior = condition(*choice, Sampling(settings["draws"], settings["tune"], settings["chains"]), seed)
    return Fitted(data, model, choice.prepared, posterior.groups, posterior.findings)
