"""The result of a fit."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.data.field import Field, layout_of
from bayescale.data.layout import Layout
from bayescale.data.measurement import Measurement
from bayescale.data.reshape import measured, reversed_layout, shifted, without_copies
from bayescale.display import Result, Section, describe_data, plain
from bayescale.errors import InputError
from bayescale.fitting.parameters import Parameters
from bayescale.fitting.storage import read_fit, write_fit
from bayescale.io.output import check_writable
from bayescale.io.text import parsing
from bayescale.sampling.compat import groups_of, to_idata
from bayescale.sampling.posterior import summary_table
from bayescale.sampling.priors import Prior
from bayescale.theory.subordinators import FAMILIES
from bayescale.theory.variograms import TPV, Power, Variogram

_ML_COLUMNS = ["family", "variogram", "nll", "kic", "log_evidence", "j_min", "det_q", "estimates"]


class Fit(Result):
    """A posterior, with the maximum-likelihood fits of all candidates. `fit` and `load` make it.

    Attributes
    ----------
    idata
        ArviZ's container: an InferenceData under ArviZ 0.23, a DataTree under ArviZ 1.
    ml
        A row for each candidate. Under the lag likelihood, compare rows only within a family.
    families
        Under the lag likelihood, the families ranked on the whitened increments.
    checks
        The p-value of each posterior predictive check.
    settings, priors, warnings, notes, data
        What was fitted, and how.
    """

    def __init__(self, groups: dict[str, xr.Dataset], data: Field, record: dict[str, Any]) -> None:
        self.idata, self.data, self._record = to_idata(groups), data, record
        self.settings: dict[str, Any] = record["settings"]
        self.warnings: list[str] = record["warnings"]
        self.notes: list[str] = record["notes"]
        self.ml, self.families = pd.DataFrame(record["ml"]), pd.DataFrame(record["families"])
        self.checks = pd.DataFrame(record["checks"], columns=["check", "p_value"])
        priors = {name: Prior(kind, tuple(numbers), low, high) for name, kind, numbers, low, high in record["priors"]}
        model = self.settings["variogram"], self.settings["family"]
        self._parameters = Parameters(*model, priors, tuple(record["parameters"]), self.settings["reference_lag"])
        self.priors = {name: str(priors[name]) for name in self._parameters.shown}

    @property
    def _groups(self) -> dict[str, xr.Dataset]:
        return groups_of(self.idata)

    @cached_property
    def _layout(self) -> Layout:
        layout = measured(without_copies(layout_of(self.data)), Measurement.from_settings(self.settings))
        attrs = self._groups["constant_data"].attrs
        layout = reversed_layout(layout) if attrs["reverse"] else layout
        return shifted(layout, json.loads(attrs["shifts"])) if "shifts" in attrs else layout

    @cached_property
    def _y(self) -> np.ndarray:
        """Every draw of y, shaped (parameter, draws)."""
        posterior, space = self._groups["posterior"], self._parameters.space
        y = np.repeat(space.value[:, None], posterior["H"].size, 1)
        for k in np.flatnonzero(space.free):
            y[k] = np.log(posterior[list(self._parameters.priors)[k]].to_numpy().ravel())
        return y

    @cached_property
    def model(self) -> Any:
        """The PyMC model whose posterior this is."""
        from bayescale.fitting.pymc_models import variogram_model

        state, settings = self._groups["constant_data"], self.settings
        return variogram_model(self._parameters, state, self._layout, settings["segment"])

    def summary(self) -> pd.DataFrame:
        """The median, the 90% interval, the bulk effective sample size and R-hat of each parameter."""
        return summary_table(self._groups["posterior"])

    def variogram(self, draw: int | None = None) -> Variogram:
        """The variogram of G at the posterior medians, or at one draw, counted through the chains in turn."""
        return self._variogram(draw, 1.0)

    def _variogram(self, draw: int | None, factor: float) -> Variogram:
        if draw is not None and not -self._y.shape[1] <= draw < self._y.shape[1]:
            raise InputError(f"There is no draw {draw}; give one below {self._y.shape[1]}.")
        found = self._parameters.quantities(np.median(self._y, 1) if draw is None else self._y[:, draw])
        v = {name: float(value) for name, value in found.items()}
        ratios = tuple(v[name] for name in ("ratio_1", "ratio_2") if name in v)
        nugget = v.get("nugget", 0.0) * factor
        if "B" in v:
            return Power(v["B"] * factor, v["H"], nugget, ratios)
        return TPV(v["A"] * factor, v["H"], v["lambda_l"], v["lambda_u"], self._parameters.modes, nugget, ratios)

    def to_gstools(self, draw: int | None = None) -> Any:
        """A GSTools model of the field's own variogram, E[W] γ, for kriging.

        A stable field has no variance, so its model is that of G: right for the weights, not for the errors.
        """
        alpha = np.exp(np.median(self._y[5]) if draw is None else self._y[5].take(draw, mode="wrap"))
        factor = float(np.exp(FAMILIES[self.settings["family"]].log_moment(1.0, alpha)))
        variogram = self._variogram(draw, factor if np.isfinite(factor) else 1.0)
        if isinstance(variogram, Power):
            reach = self._layout.extents / np.r_[1, variogram.anisotropy, 1, 1][: self.data.dim]
            return variogram.to_gstools(self.data.dim, float(np.linalg.norm(reach)))
        return variogram.to_gstools(self.data.dim)

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write one netCDF file that `load` and ArviZ open. `force` replaces an existing one."""
        check_writable([Path(path)], force)
        write_fit(Path(path), self._groups, self.data, self._record)

    def to_dict(self) -> dict[str, Any]:
        """What `bayescale fit --json` prints."""
        diverging = self._groups["sample_stats"]["diverging"]
        return plain({
            "data": self.data.describe(),
            "model": {key: self.settings[key] for key in ("variogram", "family", "likelihood", "segment")},
            "seed": self.settings["random_seed"],
            "priors": self.priors,
            "posterior": self.summary().to_dict("index"),
            "power_law_H": self._record["power_law_H"],
            "divergences": int(diverging.sum()),
            "draws": diverging.size,
            "ml": self.ml,
            "families": self.families,
            "checks": self.checks,
            "notes": self.notes,
            "warnings": self.warnings,
        })  # fmt: skip

    def _units(self, name: str) -> str:
        unit, length = self.data.unit, self.data.length_unit
        square = unit and (f"{unit}²" if unit.isalpha() else f"({unit})²")
        if name in ("A", "B"):
            return f"{square or '1'}/{length}^2H" if length else square
        lengths = ("lambda_l", "lambda_u", "integral_scale")
        return length if name in lengths else square if name in ("sill", "nugget", "gamma_ref") else ""

    def _sections(self) -> list[Section]:
        settings, table = self.settings, self.summary()
        table["ess_bulk"] = table.ess_bulk.round()
        table["unit"], table["prior"] = table.index.map(self._units), [self.priors.get(n, "") for n in table.index]
        diverging, power = self._groups["sample_stats"]["diverging"], self._record["power_law_H"]
        lines = [
            f"{diverging.size} draws, {int(diverging.sum())} divergent; seed {settings['random_seed']}.",
            f"Power-law H, with no cutoffs: {power['median']:.3f} (90%: {power['q05']:.3f} to {power['q95']:.3f}).",
            *self.notes,
        ]
        within = "; compare rows within a family only" if settings["likelihood"] == "lags" else ""
        ranked = self.families.filter(["family", "nll", "kic", "log_evidence", "estimates"])
        model = f"{settings['variogram']} variogram, {settings['family']} family"
        return [
            ("Data", describe_data(self.data.describe())),
            ("Families, ranked on the whitened increments", ranked if len(ranked) > 1 else ""),
            (f"Maximum likelihood (ranked by log evidence{within})", self.ml[_ML_COLUMNS].dropna(axis=1, how="all")),
            (f"Posterior ({model})", table if table.unit.any() else table.drop(columns="unit")),
            ("Posterior predictive checks", self.checks),
            ("Notes", "\n".join(lines)),
        ]


def load(path: str | Path) -> Fit:
    """Open a fit that `Fit.save` or `bayescale fit --out` wrote."""
    parts = read_fit(path)
    with parsing(Path(path), "a saved fit"):
        return Fit(*parts)
