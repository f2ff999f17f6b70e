"""What differs between ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6)."""

import warnings
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from bayescale.folders import redirect_caches

#: The attributes of a group that follows from the rest of a fit, and so is not saved.
DERIVED = {"derived_by": "bayescale"}


def is_derived(group: xr.Dataset) -> bool:
    return DERIVED.items() <= group.attrs.items()


@cache
def arviz() -> Any:
    """ArviZ, imported on first use because that takes seconds."""
    redirect_caches()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def is_old() -> bool:
    return str(arviz().__version__).startswith("0.")


def to_idata(groups: dict[str, xr.Dataset]) -> Any:
    return arviz().InferenceData(**groups) if is_old() else xr.DataTree.from_dict(groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    if is_old():
        return {name: idata[name] for name in idata.groups()}
    return {name: node.to_dataset() for name, node in idata.children.items()}


def loo(log_likelihood: np.ndarray) -> tuple[float, float, float]:
    """PSIS-LOO's expected log density, its standard error and the greatest Pareto k, from (chain, draw, group)."""
    dims = ("chain", "draw", "group")
    groups = {"posterior": xr.Dataset({"total": (dims[:2], log_likelihood.sum(-1))})}
    groups["log_likelihood"] = xr.Dataset({"field": (dims, log_likelihood)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the caller reports k
        result = arviz().loo(to_idata(groups), pointwise=True)
    return float(result.elpd_loo if is_old() else result.elpd), float(result.se), float(result.pareto_k.max())
