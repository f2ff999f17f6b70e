"""The text that identifies a study's design. Its hash is kept with the saved replications.

A study that any release began must resume, so this text never changes for a design that a release could run,
whatever the classes are now called. A new setting joins it only where it is in use.
"""

from dataclasses import replace

from bayescale.data.layout import Layout
from bayescale.model.model import Model
from bayescale.sampling.priors import Prior
from bayescale.selection.request import Request

#: The parameters that the first release listed even for a model that lacks them.
_ALWAYS_LISTED = {"lambda_l", "lambda_u", "nugget_share", "nugget", "alpha", "tau", "kappa", "ratio_1", "ratio_2"}


def call_text(name: str, /, **parts: object) -> str:
    return f"{name}({', '.join(f'{key}={text}' for key, text in parts.items())})"


def layout_text(layout: Layout) -> str:
    records = repr(layout.records).replace(", censored=None)", ")").replace(", error=None)", ")")
    return call_text("Layout", records=records, steps=layout.steps or None, dropped=layout.dropped)


def _as_released(name: str, prior: Prior) -> Prior:
    """The first release cut H at 0."""
    return replace(prior, low=0) if name == "H" and prior.low < 0 <= prior.support[0] else prior


def model_text(model: Model) -> str:
    listed = _ALWAYS_LISTED | set(model.present)
    return call_text(
        "Parameters",
        variogram=repr(model.variogram.name),
        family=repr(model.w.family),
        priors={name: _as_released(name, prior) for name, prior in model.priors.items() if name in listed},
        shown=model.present,
        reference=repr(model.reference_lag),
    )


def request_text(request: Request) -> str:
    settings = request.settings()
    for name in ("tool", "warp", "mean", "tops"):
        if settings[name] in ("auto", None):
            del settings[name]
    return call_text("Request", **{name: repr(value) for name, value in settings.items()})
