"""From data and a request to candidate models, under the likelihood that suits them."""

from bayescale.data.field import Field, varying_layout
from bayescale.data.reshape import coarsened
from bayescale.errors import InputError
from bayescale.inference.candidates import Request, Study
from bayescale.inference.field_study import field_study
from bayescale.inference.lag_study import lag_data, lag_study


def prepare(data: Field, request: Request, seed: int) -> Study:
    layout = coarsened(varying_layout(data), request.coarsen)
    request.families(layout)
    likelihood, reason = request.likelihood, "as asked"
    if likelihood == "auto":
        longest = max(max(record.values.shape) for record in layout.records)
        if request.lags is not None or request.errors == "independent":
            likelihood, reason = "lags", "as the options ask"
        elif layout.steps is None:
            likelihood, reason = "field", "because the points are scattered"
        elif longest < (128 if layout.dim == 1 else 32):
            likelihood, reason = "field", "because the records are too short for a range of lags"
        else:
            likelihood, reason = "lags", "because the sampling is regular"
    if likelihood == "lags":
        study = lag_study(lag_data(layout, request), request, seed)
    elif request.lags is not None or request.errors == "independent":
        raise InputError("The field likelihood uses every scale at once; drop --lags and --errors, or use --coarsen.")
    else:
        study = field_study(layout, request)
    study.notes.insert(0, f"The {'lag' if likelihood == 'lags' else 'field'} likelihood is used, {reason}.")
    return study
