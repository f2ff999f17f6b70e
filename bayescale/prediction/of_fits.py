"""What the methods of a `Fit`, and `compare`, call here: each takes from a fit what the work needs."""

from functools import partial
from typing import Any

import pandas as pd

from bayescale.data.field import Field
from bayescale.fitting.fit import fit as fit_model
from bayescale.fitting.parameters import PARAMETERS
from bayescale.fitting.results import Fit
from bayescale.fitting.spec import ModelSpec
from bayescale.prediction.export import to_gstools
from bayescale.prediction.model import Model
from bayescale.prediction.predict import predict
from bayescale.prediction.results import Prediction
from bayescale.prediction.simulation import simulate_like
from bayescale.prediction.validation import Validation, cross_validate, skill_table
from bayescale.sampling.theta import Theta

_RANKING_DRAWS = 200  # for each value; over thousands of values, their noise is far below that of the sample
#: Words of the warnings that a posterior is not to be trusted, which then hold for its predictions too.
_OF_THE_CHAINS = ("converged", "diverged")


def _model(fit: Fit) -> Model:
    return Model(fit._spec, fit._draws, fit._resolution * fit.settings["coarsen"])


def _doubts(fit: Fit) -> list[str]:
    """Without their remedies, which are options of a fit and not of a prediction."""
    found = (text.rpartition("; ")[0] or text for text in fit.warnings if any(word in text for word in _OF_THE_CHAINS))
    return [f"{text}; sample the posterior again with `bayescale fit`, whose own warning says how." for text in found]


def _refitted(fit: Fit, seed: int, doubts: list[str], data: Field) -> Model:
    """The same model, with the same priors. What is wrong with its chains is added to `doubts`."""
    spec = fit._spec
    settings = fit.settings
    has_segments = spec.family != "gaussian" and "lambda_w" not in spec.present
    again = fit_model(
        data,
        spec.variogram,
        spec.family,
        settings["likelihood"],
        priors={name: spec.priors[name] for name in spec.present},
        segment=(settings["segment"] or "realization") if has_segments else None,
        nugget=any(PARAMETERS[name].role == "noise" for name in spec.present),
        tool="fitted" if spec.has_tool else "none",
        random_seed=seed,
        **{name: settings[name] for name in ("lags", "anisotropy", "coarsen", "draws", "tune", "chains")},
    )
    doubts += _doubts(again)
    return _model(again)


def predicted(fit: Fit, *request: Any) -> Prediction:
    prediction = predict(_model(fit), fit.data, *request)
    prediction.warnings += _doubts(fit)
    return prediction


def simulated(fit: Fit, realizations: int, seed: int) -> Field:
    segment = fit.settings["segment"] and fit.settings["segment"] * fit.settings["coarsen"]
    reverse = bool(fit._groups["constant_data"].attrs["reverse"])
    return simulate_like(_model(fit), fit.data, segment, reverse, realizations, seed)


def validated(
    fit: Fit, scheme: str, size: int | None, folds: int | None, refit: bool, draws: int, seed: int
) -> Validation:
    doubts: list[str] = []
    again = partial(_refitted, fit, seed, doubts) if refit else None
    validation = cross_validate(_model(fit), fit.data, again, scheme, size, folds, draws, seed)
    validation.warnings += [f"In a refit: {text}" for text in sorted(set(doubts))] if refit else _doubts(fit)
    return validation


def exported(fit: Fit, draw: int | None) -> Any:
    return to_gstools(_model(fit), fit.data, fit._theta(draw), fit._layout.extents)


def skills(
    posteriors: list[tuple[ModelSpec, Theta]], samples_per_mean: int, data: Field, seed: int
) -> tuple[pd.DataFrame, str]:
    """As `skill_table`, of the candidates of a comparison."""
    return skill_table([Model(spec, draws, samples_per_mean) for spec, draws in posteriors], data, _RANKING_DRAWS, seed)
