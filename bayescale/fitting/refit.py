"""A fit's model, conditioned afresh on other data."""

from typing import Any

from bayescale.conditioning.condition import condition
from bayescale.data.field import Field
from bayescale.model.fitted import Fitted
from bayescale.model.model import Model
from bayescale.sampling.posterior import Sampling
from bayescale.selection.request import request_for
from bayescale.selection.select import select


def refitted(model: Model, settings: dict[str, Any], seed: int, data: Field) -> Fitted:
    """With the same parts and priors. Its findings are those of its chains."""
    priors = {name: model.priors[name] for name in model.present}
    request = request_for(model.parts, priors, settings["coarsen"], settings["lags"])
    choice = select(data, request, seed).choice
    model, posterior = condition(*choice, Sampling(settings["draws"], settings["tune"], settings["chains"]), seed)
    return Fitted(data, model, choice.prepared, posterior.groups, posterior.findings)
