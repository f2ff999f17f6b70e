"""The result of the papers' scaling workflow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.analysis.multifractality import Multifractality
from bayescale.analysis.regimes import Regimes
from bayescale.data.field import Field
from bayescale.digits import with_interval
from bayescale.display import Result, Section, describe_data, plain


@dataclass(repr=False)
class Scaling(Result):
    """The outcome of `analyze_scaling`. All but `by_axis` are for the chosen axis.

    Attributes
    ----------
    structure
        S^q over (order, lag), with the `pairs` and the standard error `log_se` of its logarithm.
    range
        The least and the greatest lag of the power law, or None where there is none.
    xi
        ξ(q) by moments, ESS and G-ESS, with standard errors; and the slopes on the order before, `beta` for ESS and
        `rho` for G-ESS, with their R².
    ess_range
        The least and the greatest lag of those slopes.
    gess_order
        The n of G-ESS.
    hurst
        H four ways, with 90% limits.
    by_axis
        The range, H and ξ(q) along every axis.
    regimes
        As `fit_regimes` gives it, or None with fewer than 8 lags.
    by_regime
        Where there are two regimes, the columns of `xi` for "within" and "between", each from its own lags alone.
    power_fits
        B s^2H fitted to σ(s)² and to S²/2, in each regime or else over the range: with H held at ξ(1), and free.
    increments
        As `fit_increments` gives it.
    normality
        As `normality_tests` gives it.
    stable
        As `fit_stable` gives it.
    multifractality
        As `multifractality` gives it.
    """

    data: Field
    structure: xr.DataArray
    range: tuple[float, float] | None
    xi: pd.DataFrame
    hurst: pd.DataFrame
    by_axis: pd.DataFrame
    regimes: Regimes | None
    increments: pd.DataFrame
    normality: pd.DataFrame
    stable: pd.DataFrame
    multifractality: Multifractality
    notes: list[str]
    warnings: list[str]
    seed: int
    ess_range: tuple[float, float]
    gess_order: float
    by_regime: pd.DataFrame | None
    power_fits: pd.DataFrame
    _series: dict[float, np.ndarray]
    _axis: int  #: the first of those that were chosen
    _gess_base: np.ndarray  #: ln S^n at each lag
    _spans: dict[str, tuple[float, float]]  #: the lags of each regime, and of the range unless they take its place
    _merges_intervals = True

    @property
    def _is_split(self) -> bool:
        """Whether two regimes take the place of a range that was only searched for, which lies in one of them."""
        return self.by_regime is not None and "range" not in self._spans

    def _span_text(self, span: tuple[float, float]) -> str:
        return f"{span[0]:.4g} to {span[1]:.4g} {self.data.length_unit}".strip()

    @property
    def _headlines(self) -> list[str]:
        """For a report, whose table of exponents has the rest."""
        no_range = ["The structure functions have no power-law range."] * (not self._spans)
        return [*no_range, self.multifractality.verdict]

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale scaling --json` prints.
        """
        structure = self.structure
        return plain({
            "seed": self.seed,
            "orders": self.xi.index.to_numpy(),
            "range": self.range,
            "xi": self.xi.to_dict("list"),
            "H": self.hurst.to_dict("index"),
            "structure": {"lags": structure.lag.values, "pairs": structure.pairs.values, "values": structure.values},
            "axes": self.by_axis,
            "regimes": self.regimes and self.regimes.to_dict(),
            "ess_range": self.ess_range,
            "gess_order": self.gess_order,
            "by_regime": self.by_regime,
            "power_fits": self.power_fits,
            "increments": self.increments,
            "normality": self.normality,
            "stable": {"parameterisation": "S0", **self.stable.to_dict("index")},
            "multifractality": self.multifractality.to_dict(),
            "notes": self.notes,
            "warnings": self.warnings,
        })  # fmt: skip

    def _of_the_range(self) -> list[Section]:
        is_whole = self.ess_range == (float(self.structure.lag[0]), float(self.structure.lag[-1]))
        over = f"{'all lags' if is_whole else 'the range'}, {self._span_text(self.ess_range)}"
        return [
            ("Scaling range", self.by_axis.drop(columns="xi")),
            (f"Scaling exponents ξ(q) (ESS and G-ESS over {over}; n = {self.gess_order:g})", self.xi),
        ]

    def _of_the_spans(self) -> list[Section]:
        sections: list[Section] = []
        if self.by_regime is not None:
            for name in ("within", "between"):
                about = f"all from lag {self._span_text(self._spans[name])}; n = {self.gess_order:g}"
                table = self.by_regime.loc[name].drop(columns=["first_lag", "last_lag"])
                sections.append((f"Exponents {name} layers ({about})", table))
        return [*sections, ("Power laws, B s^2H, with 90% limits", self.power_fits)]

    def _of_the_values(self) -> list[Section]:
        return [
            ("Normality", self.normality),
            ("A stable law for the values", self.stable),
        ]

    def _report_sections(self) -> list[Section]:
        (_, ranges), xi = self._of_the_range()
        by_axis = "The best range along each axis, and its ξ(1)", pd.DataFrame(ranges).rename(columns={"H": "slope"})
        of_range = [by_axis] * (len(self.by_axis) > 1) + [xi] * (not self._is_split)
        best = self.increments.loc[self.increments.groupby("lag").kic.idxmin()].drop(
            columns=["n", "tail_index", "scale"]
        )
        increments = "Increments (the family with the least KIC at each lag, with 90% intervals)", best
        return [*of_range, *self._of_the_spans(), increments, *self._of_the_values()]

    def _sections(self) -> list[Section]:
        found = []
        if self.range:
            H = with_interval(*self.hurst.iloc[0])
            found = [
                f"From lag {self._span_text(self.range)}, the mean size of the increments grows with exponent {H}."
            ]
        return [
            ("Data", describe_data(self.data.describe())),
            *self._of_the_range(),
            ("H, with 90% limits", self.hurst.dropna(how="all")),
            *(self.regimes._sections() if self.regimes and self.regimes.clear else ()),
            *self._of_the_spans(),
            ("Increments (maximum likelihood, and posteriors with 90% intervals)", self.increments.drop(columns="n")),
            *self._of_the_values(),
            ("Findings", "\n".join([*found, *self.notes, *self._headlines, f"Seed {self.seed}."])),
        ]
