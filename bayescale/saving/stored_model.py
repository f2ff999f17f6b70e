"""A model and its prepared data in a saved fit. docs/format.md describes them."""

import json
from collections.abc import Sequence
from dataclasses import asdict, astuple
from typing import Any

import numpy as np
import xarray as xr

from bayescale.data.field import Field, layout_of
from bayescale.data.frame import Frame
from bayescale.data.layout import Layout, Record
from bayescale.likelihood.field import Weights
from bayescale.likelihood.lags import LagSummary
from bayescale.likelihood.memory_law import memory_law
from bayescale.model.model import Model
from bayescale.model.parameters import PART_KINDS, Parts, with_absent
from bayescale.model.prepared import Neighbourhood, Prepared, PreparedField, PreparedLags
from bayescale.model.rivals import Rival
from bayescale.model.warps import NoWarp
from bayescale.sampling.priors import Prior

_RIVAL = "rival_"
#: The names of the groups that are not for ArviZ begin with these.
_OWN_GROUPS = ("samples", "prepared", _RIVAL)
#: The dimensions of each part of a `LagSummary`, in a saved fit.
_DIMS = {
    "nodes": ("node", "axis"),
    "weights": ("lag", "node"),
    "covariance": ("lag", "other_lag"),
    "weight": (),
    "statistic": ("lag",),
    "bias": ("lag",),
    "x": ("segment",),
    "dof": ("segment",),
}


def parts_record(parts: Parts) -> dict[str, Any]:
    return {role: {"kind": part.kind} | asdict(part) for role, part in parts._asdict().items()}


def model_record(model: Model) -> dict[str, Any]:
    return {
        "parts": parts_record(model.parts),
        "priors": [[name, *astuple(prior)] for name, prior in model.priors.items()],
        "parameters": model.present,
    }


def _with_tuples(saved: Any) -> Any:
    return tuple(map(_with_tuples, saved)) if isinstance(saved, list) else saved


def saved_model(record: dict[str, Any]) -> Model:
    parts: dict[str, Any] = {}
    for role, fields in record["parts"].items():
        given = {name: _with_tuples(one) for name, one in fields.items() if name != "kind"}
        parts[role] = PART_KINDS[fields["kind"]](**given)
    priors = {name: Prior(kind, tuple(numbers), low, high) for name, kind, numbers, low, high in record["priors"]}
    return Model(Parts(**parts), with_absent(priors), tuple(record["parameters"]), record["settings"]["reference_lag"])


def rival_groups(rivals: Sequence[Rival]) -> dict[str, xr.Dataset]:
    groups = {}
    for number, (model, draws, log_odds) in enumerate(rivals):
        about = model_record(model) | {"settings": {"reference_lag": model.reference_lag}, "log_odds": log_odds}
        variables = {name: ("draw", draws[name]) for name in model.space.free_names}
        groups[f"{_RIVAL}{number}"] = xr.Dataset(variables, attrs={"model": json.dumps(about, default=float)})
    return groups


def saved_rivals(groups: dict[str, xr.Dataset]) -> list[Rival]:
    rivals = []
    for name in sorted(name for name in groups if name.startswith(_RIVAL)):
        about = json.loads(groups[name].attrs["model"])
        model = saved_model(about)
        draws = model.space.theta_of({str(key): values.to_numpy() for key, values in groups[name].items()})
        rivals.append(Rival(model, draws, about["log_odds"]))
    return rivals


def _layout_group(layout: Layout) -> xr.Dataset:
    records = layout.records
    described = [[record.label, record.values.shape, record.origin, record.shift] for record in records]
    about = {"records": described, "steps": layout.steps, "coarsen": int(layout.coarsen)}
    group = xr.Dataset(attrs={"layout": json.dumps(about)})
    group["value"] = "cell", np.concatenate([record.values.ravel() for record in records])
    if layout.has_errors:
        group["error"] = "cell", np.concatenate([np.asarray(record.error).ravel() for record in records])
    if records[0].censored is not None:
        group["censored"] = "cell", np.concatenate([np.asarray(record.censored).ravel() for record in records])
    if layout.is_points:
        group["position"] = ("cell", "axis"), np.concatenate([record.coords for record in records])
    return group


def _saved_layout(group: xr.Dataset) -> Layout:
    about = json.loads(group.attrs["layout"])
    ends = np.cumsum([np.prod(shape) for _, shape, *_ in about["records"]])
    arrays = {name: np.split(variable.to_numpy(), ends) for name, variable in group.data_vars.items()}
    records = []
    for number, (label, shape, origin, shift) in enumerate(about["records"]):
        coords = arrays["position"][number] if "position" in arrays else None
        beside = {name: arrays[name][number].reshape(shape) for name in ("error", "censored") if name in arrays}
        records.append(Record(label, arrays["value"][number].reshape(shape), coords, tuple(origin), shift, **beside))
    return Layout(tuple(records), tuple(about["steps"]), coarsen=about["coarsen"])


def layout_groups(prepared: Prepared, data: Field) -> dict[str, xr.Dataset]:
    """Each is empty of values if it is the one before it: the data's own layout, the samples, and what was fitted."""
    samples = xr.Dataset() if prepared.samples is layout_of(data) else _layout_group(prepared.samples)
    fitted = xr.Dataset() if prepared.layout is prepared.samples else _layout_group(prepared.layout)
    about = {"samples_per_mean": prepared.samples_per_mean, "transform": prepared.transform}
    return {"samples": samples, "prepared": fitted.assign_attrs(about=json.dumps(about))}


def arviz_groups(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    return {name: group for name, group in groups.items() if not name.startswith(_OWN_GROUPS)}


def own_groups(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    return {name: group for name, group in groups.items() if name.startswith(_OWN_GROUPS)}


def likelihood_groups(prepared: Prepared, warp: NoWarp, mean: np.ndarray) -> dict[str, xr.Dataset]:
    """ArviZ's `observed_data`, and the `constant_data` that rebuild the likelihood about this `mean`."""
    state = xr.Dataset({"weight": prepared.weights.lengths}, attrs={"reverse": int(prepared.reverse)})
    if prepared.memory is not None:
        state["memory_spline"] = ("surface", "alpha_knot", "memory_knot"), prepared.memory.coefficients
        state["memory_highest"] = prepared.memory.highest
        state["memory_limits"] = ("memory_axis", "end"), prepared.memory.limits
    if isinstance(prepared, PreparedLags):
        state = state.assign({name: (_DIMS[name], part) for name, part in vars(prepared.summary).items()})
        state = state.assign_coords(lag=prepared.lags, direction=("lag", prepared.direction))
        state = state.assign_coords(pairs=("lag", prepared.pairs))
        if prepared.by_warp is not None:
            state["by_warp"] = ("lag", "warp_term"), prepared.by_warp
        observed = xr.Dataset({"log_semivariance": state.statistic.reset_coords(drop=True)})
        return {"constant_data": state, "observed_data": observed}
    assert isinstance(prepared, PreparedField)
    ratios, rotation = prepared.neighbourhood.metric
    state = state.assign(metric=("axis", ratios), neighbours=prepared.neighbourhood.count)
    state["trust"] = prepared.weights.directions
    if prepared.weights.pattern is not None:
        state["pattern"] = "segment", prepared.weights.pattern
    if rotation is not None:
        state["rotation"] = ("axis", "principal_axis"), rotation
    if prepared.errors_over_w is not None:
        state["error_variance"] = "value", prepared.errors_over_w[0]
        state["error_lags"] = ("error_lag", "component"), prepared.errors_over_w[1]
    if mean.any():
        state["mean"] = "value", mean
    observed = xr.Dataset({"field": ("value", warp.inverse(prepared.layout.observed + mean))})
    return {"constant_data": state, "observed_data": observed}


def saved_prepared(groups: dict[str, xr.Dataset], data: Field) -> Prepared:
    state = groups["constant_data"]
    held: dict[Any, Any] = {name: variable.to_numpy() for name, variable in state.variables.items()}
    common = json.loads(groups["prepared"].attrs["about"])
    common["samples"] = _saved_layout(groups["samples"]) if groups["samples"] else layout_of(data)
    common["layout"] = _saved_layout(groups["prepared"]) if groups["prepared"] else common["samples"]
    common["reverse"] = bool(state.attrs["reverse"])
    common["weights"] = Weights(float(held["weight"]), float(held.get("trust", 1)), held.get("pattern"))
    if "memory_spline" in held:
        common["memory"] = memory_law(held["memory_spline"], float(held["memory_highest"]), held["memory_limits"])
    if "statistic" in held:
        summary = LagSummary(**{name: held[name] for name in _DIMS})
        of_lags = {"lags": held["lag"], "direction": held["direction"], "pairs": held["pairs"]}
        return PreparedLags(**common, **of_lags, summary=summary, by_warp=held.get("by_warp"))
    neighbourhood = Neighbourhood(
        common["layout"], Frame(held["metric"], held.get("rotation")), int(held["neighbours"])
    )
    errors = (held["error_variance"], held["error_lags"]) if "error_variance" in held else None
    return PreparedField(**common, neighbourhood=neighbourhood, errors_over_w=errors, mean=held.get("mean", 0.0))
