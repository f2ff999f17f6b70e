"""The result of a fit."""

import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.data.field import Field, layout_of
from bayescale.data.filled import Run, without_runs
from bayescale.data.layout import Layout
from bayescale.data.measurement import Measurement
from bayescale.data.reshape import as_points, coarser, measured, reversed_layout, shifted, whole_blocks, without_copies
from bayescale.data.segments import Segment
from bayescale.digits import probability_text
from bayescale.display import Result, Section, describe_data, plain
from bayescale.errors import InputError
from bayescale.fitting.derived_groups import derived_groups
from bayescale.fitting.parameters import PARAMETERS, completed
from bayescale.fitting.spec import ModelSpec
from bayescale.fitting.storage import read_fit, write_fit
from bayescale.folders import user_path
from bayescale.io.files.output import check_writable
from bayescale.io.files.text import parsing
from bayescale.runtime import Seed, resolve_seed, working
from bayescale.sampling.compat import groups_of, is_derived
from bayescale.sampling.diagnostics import summary_table
from bayescale.sampling.priors import Prior
from bayescale.sampling.theta import Theta
from bayescale.theory.variograms import Variogram

if TYPE_CHECKING:
    from bayescale.prediction.results import Prediction
    from bayescale.prediction.validation import Validation

_ML_COLUMNS = ["family", "variogram", "nll", "kic", "log_evidence", "j_min", "det_q", "estimates"]
#: The settings that describe the model, each with its value in a fit that was saved before it existed.
_MODEL_KEYS = {
    **dict.fromkeys(["variogram", "family", "likelihood", "segment", "alpha_length"]),
    "tool": "none",
    "resolution": 1,
}


def _saved_spec(record: dict[str, Any]) -> ModelSpec:
    settings = record["settings"]
    priors = {name: Prior(kind, tuple(numbers), low, high) for name, kind, numbers, low, high in record["priors"]}
    return ModelSpec(
        variogram=settings["variogram"],
        family=settings["family"],
        priors=completed(priors),
        present=tuple(record["parameters"]),
        reference_lag=settings["reference_lag"],
    )


class Fit(Result):
    """A posterior, with the maximum-likelihood fits of all candidates. `fit` and `load` make it.

    Attributes
    ----------
    ml
        A row for each candidate. Under the lag likelihood, compare rows only within a family.
    families
        Under the lag likelihood, the families ranked on the whitened increments.
    checks
        The p-value of each posterior predictive check.
    data
        The `Field` that was fitted.
    settings
        The arguments, with what was chosen for each "auto".
    priors
        Each prior, as text.
    notes
        How the fit was made.
    warnings
        What to know before quoting it.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> fit = bs.fit(log, "power", "gaussian", random_seed=1)
    >>> fit.settings["likelihood"], fit.priors["H"]
    ('lags', 'uniform(0, 1)')
    """

    def __init__(self, groups: dict[str, xr.Dataset], data: Field, record: dict[str, Any]) -> None:
        self._first_groups = groups
        self.data = data
        self.settings: dict[str, Any] = record["settings"]
        self.warnings: list[str] = record["warnings"]
        self.notes: list[str] = record["notes"]
        self.ml = pd.DataFrame(record["ml"])
        self.families = pd.DataFrame(record["families"])
        self.checks = pd.DataFrame(record["checks"], columns=["check", "p_value"])
        self._w_models = pd.DataFrame(record.get("w_models", []))
        self._record = record
        self._spec = _saved_spec(record)
        self.priors = {name: str(self._spec.priors[name]) for name in self._spec.present}

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container: an InferenceData under ArviZ 0.23, a DataTree under ArviZ 1.

        Its `log_likelihood` and `posterior_predictive` are computed when they are first read.
        """
        from bayescale.sampling.container import container  # on first use, as ArviZ takes seconds to import

        derived = derived_groups(self._spec, self._first_groups, self._layout, self._segment, self.settings)
        return container(derived | self._first_groups)

    @property
    def _groups(self) -> dict[str, xr.Dataset]:
        """The groups of `idata`, with whatever the user has changed in it, less those that follow from the rest."""
        if "idata" not in vars(self):
            return self._first_groups
        return {name: group for name, group in groups_of(self.idata).items() if not is_derived(group)}

    def __getstate__(self) -> dict[str, Any]:
        """ArviZ's container and PyMC's model are left behind, and are made again by whatever versions load it."""
        kept = {name: value for name, value in vars(self).items() if name not in ("idata", "model")}
        return kept | {"_first_groups": self._groups}

    @property
    def _segment(self) -> Segment:
        """In the values that were fitted."""
        return self.settings["segment"] and self.settings["segment"] // self._resolution

    @property
    def _resolution(self) -> int:
        return int(self.settings.get("resolution", 1))  # format 1 had none

    @property
    def _probability_h_positive(self) -> float:
        return float((self._groups["posterior"]["H"] > 0).mean())

    @cached_property
    def _layout(self) -> Layout:
        """The data as they were fitted."""
        attrs = self._groups["constant_data"].attrs
        runs = [Run(*run) for run in json.loads(attrs.get("left_out", "[]"))]
        layout = without_runs(without_copies(layout_of(self.data)), runs)
        if layout.has_errors:
            return as_points(layout)
        layout = measured(layout, Measurement.from_settings(self.settings))
        layout = whole_blocks(layout, self._resolution)
        if self.settings["likelihood"] == "field":
            layout = coarser(layout, self._resolution)
        if attrs["reverse"]:
            layout = reversed_layout(layout)
        return shifted(layout, json.loads(attrs["shifts"])) if "shifts" in attrs else layout

    @cached_property
    def _draws(self) -> Theta:
        posterior = self._groups["posterior"]
        space = self._spec.space
        return space.theta_of({name: posterior[name].to_numpy().ravel() for name in space.free_names})

    def _theta(self, draw: int | None) -> Theta:
        """The parameters at one draw, or at their medians."""
        if draw is None:
            medians = self._draws.median()
            H = self._draws.H
            # The first release took the middle of an even number of draws in the logarithm, and its fits keep that.
            return medians.replace(H=np.exp(np.median(np.log(H)))) if (H > 0).all() else medians
        if not -self._draws.size <= draw < self._draws.size:
            raise InputError(f"There is no draw {draw}; give one below {self._draws.size}.")
        return self._draws.draw(draw)

    @cached_property
    def model(self) -> Any:
        """The PyMC model whose posterior this is."""
        from bayescale.fitting.pymc_models import pymc_model

        return pymc_model(self._spec, self._groups["constant_data"], self._layout, self._segment)

    def summary(self) -> pd.DataFrame:
        """The median, the 90% interval, the bulk effective sample size and R-hat of each parameter.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with `median`, `q05`, `q95`, `ess_bulk` and `r_hat`.

        Examples
        --------
        >>> import bayescale as bs
        >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
        >>> fit = bs.fit(log, "power", "gaussian", random_seed=1)
        >>> round(float(fit.summary()["median"]["H"]), 1)
        0.3
        """
        return summary_table(self._groups["posterior"])

    def variogram(self, draw: int | None = None) -> Variogram:
        """The fitted variogram.

        Parameters
        ----------
        draw
            Its number, counted through the chains in turn. By default, the posterior medians.

        Returns
        -------
        TPV or Power
            Of the Gaussian field G, with no factor for W. Behind a tool it is the rock's, with the tool's noise
            as its nugget. For fields like the data, which need W and the tool too, use `Fit.simulate`.

        Examples
        --------
        >>> import bayescale as bs
        >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
        >>> fit = bs.fit(log, "power", "gaussian", random_seed=1)
        >>> round(fit.variogram().H, 1)
        0.3
        """
        return self._spec.public_variogram(self._theta(draw))

    def to_gstools(self, draw: int | None = None) -> Any:
        """A stationary GSTools model of the values as they were recorded, for kriging them.

        It is E[W] γ, with the tool's blur, and a nugget no smaller than the data's noise. Where W has a memory or no
        mean, the record's own level of W stands for E[W]. A warning says what the model cannot carry; it never has
        the spread of the posterior.

        Parameters
        ----------
        draw
            Its number, counted through the chains in turn. By default, the posterior medians.

        Returns
        -------
        gstools.CovModel
            With the fitted anisotropy, for positions in the order of `data.axes` and in `data.length_unit`.

        Examples
        --------
        >>> import bayescale as bs
        >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
        >>> fit = bs.fit(log, "power", "gaussian", random_seed=1)
        >>> fit.to_gstools().dim
        1
        """
        from bayescale.prediction.of_fits import exported

        with working(progressbar=False):
            return exported(self, draw)

    def predict(
        self,
        at: Any = None,
        draws: int = 400,
        *,
        support: str = "recorded",
        record: Any = None,
        back_transform: bool = True,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> "Prediction":
        """Draw the field jointly at new positions, given the data, the posterior and the local W.

        Parameters
        ----------
        at
            Positions shaped (m, dim), in the order and the units of `data.axes`, so degrees for a map in degrees; or
            dates; or a DataFrame, whose columns are matched by name and role; or a `Field`, whose positions or whole
            grid are used and whose values are not; or None for the gaps between the data.
        draws
            How many.
        support
            "recorded" for what the tool would record, noise included, which at a datum is the datum; or "rock"
            for the rock behind it.
        record
            The label of the record that the positions are in, if there are several.
        back_transform
            Whether to undo `transform="log"`, draw by draw. It is known by a name that begins with "ln ".
        random_seed
            A whole number or a NumPy generator. The same seed gives the same result.
        progressbar
            Whether to show progress on standard error.

        Returns
        -------
        Prediction
            With `draws`, `mean`, `sd`, `quantile(q)`, `exceedance(threshold)` and `save(path)`.

        Examples
        --------
        >>> import bayescale as bs
        >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
        >>> fit = bs.fit(log, "power", "gaussian", random_seed=1)
        >>> dict(fit.predict([10.5, 1030.0], draws=100, random_seed=1).draws.sizes)
        {'draw': 100, 'point': 2}
        """
        from bayescale.prediction.of_fits import predicted

        with working(progressbar):
            return predicted(self, at, draws, support, record, back_transform, resolve_seed(random_seed))

    def simulate(self, realizations: int = 1, *, random_seed: Seed = None, progressbar: bool = True) -> Field:
        """Draw new fields like the data: each from its own draw of the posterior, with a new W and any tool.

        They have the data's positions, gaps, mean and transform, and are not conditioned on the values.

        Parameters
        ----------
        realizations
            Each becomes one group of the result, or one for each record.
        random_seed
            A whole number or a NumPy generator. The same seed gives the same result.
        progressbar
            Whether to show progress on standard error.

        Returns
        -------
        Field
            Labelled as the data are.

        Examples
        --------
        >>> import bayescale as bs
        >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
        >>> fit = bs.fit(log, "power", "gaussian", random_seed=1)
        >>> fit.simulate(3, random_seed=1)
        <Field value: 3,072 values, 1-D, step 1.0, 3 record(s)>
        """
        from bayescale.prediction.of_fits import simulated

        with working(progressbar):
            return simulated(self, realizations, resolve_seed(random_seed))

    def cross_validate(
        self,
        scheme: str = "auto",
        *,
        size: int | None = None,
        folds: int | None = None,
        refit: bool = False,
        draws: int = 400,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> "Validation":
        """Withhold values, predict them, and score the intervals beside stationary Gaussian kriging.

        Parameters
        ----------
        scheme
            What is withheld: "gaps", "points", "blocks" or "boreholes". "auto" takes gaps in a log, blocks in a
            grid, boreholes where there are some, and otherwise points.
        size
            The values in a gap (12 by default) or a block (64 on a lattice, 16 of scattered points).
        folds
            The most to run, of the 10 or 12 that together withhold every value. By default, enough for 3,000 values.
        refit
            Whether to sample the posterior again for each fold. It takes a fit's time for each.
        draws
            For each withheld value.
        random_seed
            A whole number or a NumPy generator. The same seed gives the same result.
        progressbar
            Whether to show progress on standard error.

        Returns
        -------
        Validation
            Its `table` has the coverage at 50, 90 and 99%, the CRPS and the RMSE.

        Examples
        --------
        >>> import bayescale as bs
        >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
        >>> fit = bs.fit(log, "power", "gaussian", random_seed=1)
        >>> round(float(fit.cross_validate(random_seed=1).table.coverage_90["this model"]), 1)
        0.9
        """
        from bayescale.prediction.of_fits import validated

        with working(progressbar):
            return validated(self, scheme, size, folds, refit, draws, resolve_seed(random_seed))

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write one netCDF file that `load` and ArviZ open.

        Parameters
        ----------
        path
            The file, usually named `.nc`. It is written whole or not at all.
        force
            Whether to replace an existing one.

        Examples
        --------
        >>> from tempfile import mkdtemp
        >>> import bayescale as bs
        >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
        >>> fit = bs.fit(log, "power", "gaussian", random_seed=1)
        >>> fit.save(f"{mkdtemp()}/fit.nc")
        """
        check_writable([user_path(path)], force)
        write_fit(user_path(path), self._groups, self.data, self._record)

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale fit --json` prints.
        """
        diverging = self._groups["sample_stats"]["diverging"]
        return plain({
            "data": self.data.describe(),
            "model": {key: self.settings.get(key, absent) for key, absent in _MODEL_KEYS.items()},
            "seed": self.settings["random_seed"],
            "priors": self.priors,
            "posterior": self.summary().to_dict("index"),
            "probability_H_positive": self._probability_h_positive,
            "power_law_H": self._record["power_law_H"],
            "divergences": int(diverging.sum()),
            "draws": diverging.size,
            "ml": self.ml,
            "families": self.families,
            "w_models": self._w_models,
            "checks": self.checks,
            "notes": self.notes,
            "warnings": self.warnings,
        })  # fmt: skip

    def _units(self, name: str) -> str:
        unit = self.data.unit
        length = self.data.length_unit
        variance = unit and (f"{unit}²" if unit.isalpha() else f"({unit})²")
        coefficient = f"{variance or '1'}/{length}^2H" if length else variance
        declared = PARAMETERS[name].unit if name in PARAMETERS else ""  # a user may have added to the posterior
        return {"length": length, "variance": variance, "coefficient": coefficient}.get(declared, declared)

    def _about_h(self) -> list[str]:
        """What its sign means, and what the slopes beside it are."""
        posterior = self._groups["posterior"]
        lines = []
        if self._spec.priors["H"].support[0] < 0:
            probability = self._probability_h_positive
            told = probability_text(probability)
            lines.append(f"The probability that H > 0, as in a fractional Brownian motion, is {told}.")
            if probability < 0.95:
                H = float(posterior["H"].median())
                here = f", here {H + 1:.2f}" if H < 0 else ""
                lines[-1] += f" A negative H means a fractional noise, whose exponent is H + 1{here}."
        if "H_within" in posterior or "H_between" in posterior:
            lines.append(
                "H_within and H_between are the papers' log-log slopes of S¹, below 10 steps and beyond 12. They "
                "describe the log as it was recorded, and neither is H."
            )
        return lines

    def _choice_sections(self) -> list[Section]:
        within = "; compare rows within a family only" if self.settings["likelihood"] == "lags" else ""
        ranked = self.families.filter(["family", "nll", "kic", "log_evidence", "estimates"])
        return [
            ("How W varies along the log", self._w_models if self.settings["family"] != "gaussian" else ""),
            ("Families, ranked on the whitened increments", ranked if len(ranked) > 1 else ""),
            (f"Maximum likelihood (ranked by log evidence{within})", self.ml[_ML_COLUMNS].dropna(axis=1, how="all")),
        ]

    def _sections(self) -> list[Section]:
        settings = self.settings
        table = self.summary()
        table["ess_bulk"] = table.ess_bulk.round()
        table["unit"] = table.index.map(self._units)
        table["prior"] = [self.priors.get(name, "") for name in table.index]
        diverging = self._groups["sample_stats"]["diverging"]
        lines = [
            f"{diverging.size} draws, {int(diverging.sum())} divergent; seed {settings['random_seed']}.",
            *self._about_h(),
            *self.notes,
        ]
        model = f"{settings['variogram']} variogram, {settings['family']} family"
        return [
            ("Data", describe_data(self.data.describe())),
            *self._choice_sections(),
            (f"Posterior ({model})", table if table.unit.any() else table.drop(columns="unit")),
            ("Posterior predictive checks", self.checks),
            ("Notes", "\n".join(lines)),
        ]


def load(path: str | Path) -> Fit:
    """Open a fit that `Fit.save` or `bayescale fit --out` wrote.

    Parameters
    ----------
    path
        A file from this release or an earlier one.

    Returns
    -------
    Fit
        The whole fit, its data and its PyMC model included.

    Examples
    --------
    >>> from tempfile import mkdtemp
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> fit = bs.fit(log, "power", "gaussian", random_seed=1)
    >>> fit.save(path := f"{mkdtemp()}/fit.nc")
    >>> bs.load(path).summary().equals(fit.summary())
    True
    """
    parts = read_fit(path)
    with parsing(Path(path), "a saved fit"):
        return Fit(*parts)
