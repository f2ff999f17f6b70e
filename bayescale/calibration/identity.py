"""The text that identifies a study's design. Its hash is kept with the saved replications.

A study that any release began must resume, so this text never changes for a design that a release could run,
whatever the classes are now called. A new setting joins it only where it is in use.
"""

from bayescale.data.layout import Layout
from bayescale.fitting.request import Request
from bayescale.fitting.spec import ModelSpec

#: The parameters that the first release listed even for a model that lacks them.
_ALWAYS_LISTED = {"lambda_l", "lambda_u", "nugget_share", "nugget", "alpha", "tau", "kappa", "ratio_1", "ratio_2"}


def call_text(name: str, /, **parts: object) -> str:
    return f"{name}({', '.join(f'{key}={text}' for key, text in parts.items())})"


def layout_text(layout: Layout) -> str:
    return call_text("Layout", records=layout.records, steps=layout.steps or None, dropped=layout.dropped)


def model_text(model: ModelSpec) -> str:
    return call_text(
        "Parameters",
        variogram=repr(model.variogram),
        family=repr(model.family),
        priors={name: prior for name, prior in model.priors.items() if name in model.present or name in _ALWAYS_LISTED},
        shown=model.present,
        reference=repr(model.reference_lag),
    )


def request_text(request: Request) -> str:
    return call_text("Request", **{name: repr(value) for name, value in request.settings().items()})
