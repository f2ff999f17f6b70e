"""How the scaling of generated pore spaces depends on the kernel width and the threshold."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescale.calibration.coverage import failure_warnings
from bayescale.calibration.studies import run_study, saved_seed
from bayescale.display import Result, Section, plain
from bayescale.errors import InputError, whole
from bayescale.pores.generator import generate_pores
from bayescale.pores.profiles import measure_pores
from bayescale.runtime import Seed, working
from bayescale.scaling.design import lag_range
from bayescale.scaling.structure import positive_numbers


@dataclass(frozen=True)
class _Volume:
    size: Any
    cells: tuple[tuple[float, float], ...]
    lags: tuple[float, float] | None

    def __call__(self, seed: tuple[int, int]) -> dict[str, Any]:
        width, threshold = self.cells[seed[1] % len(self.cells)]
        volume = generate_pores(self.size, width, threshold=threshold, random_seed=np.random.default_rng(seed))
        table = measure_pores(volume, lags=self.lags).table.assign(kernel_width=width, threshold=threshold)
        return {"rows": table.assign(porosity=float(volume.mean())).to_dict("records")}


@dataclass(repr=False)
class PoreSweep(Result):
    """The outcome of `sweep_pores`.

    Attributes
    ----------
    table
        For each setting: the mean and variance of H over realizations and axes, and the mean length of its range.
    regressions
        The paper's fits: H = a (γ - 0.5)² + b ln √λ + c, and length = slope √λ + intercept = factor (√λ)^power.
    coefficients
        The same, each with its 95% confidence limits, and its regression's SSE, R² and RMSE.
    """

    table: pd.DataFrame
    regressions: pd.DataFrame
    warnings: list[str]
    seed: int
    coefficients: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale pores --sweep --json` prints.
        """
        tables = {"table": self.table, "regressions": self.regressions, "coefficients": self.coefficients}
        return plain({"seed": self.seed, **tables, "warnings": self.warnings})

    def _sections(self) -> list[Section]:
        return [
            (f"Scaling of generated volumes (seed {self.seed})", self.table),
            ("Regressions", self.regressions),
            ("Coefficients, with 95% limits", self.coefficients.dropna(subset="estimate")),
        ]


def _least_squares(names: Sequence[str], columns: list[Any], y: np.ndarray) -> pd.DataFrame:
    """With an intercept, which is the last of `names`. What the settings do not determine is NaN."""
    index = pd.Index(list(names), name="coefficient")
    table = pd.DataFrame(np.nan, index, ["estimate", "low95", "high95", "sse", "r_squared", "rmse"])
    basis = np.c_[*columns, np.ones(len(y))]
    if np.linalg.matrix_rank(basis) < len(names) or not np.isfinite(y).all():
        return table
    table["estimate"] = estimate = np.linalg.lstsq(basis, y)[0]
    if dof := len(y) - len(names):
        sse = float(((y - basis @ estimate) ** 2).sum())
        margin = stats.t.ppf(0.975, dof) * np.sqrt(sse / dof * np.linalg.inv(basis.T @ basis).diagonal())
        r_squared = 1 - sse / (len(y) * y.var()) if y.var() else np.nan
        table = table.assign(low95=estimate - margin, high95=estimate + margin)
        table = table.assign(sse=sse, r_squared=r_squared, rmse=np.sqrt(sse / dof))
    return table


def _regressions(cells: pd.DataFrame) -> pd.DataFrame:
    """The power law is fitted to the logarithms."""
    width = cells.kernel_width.to_numpy()
    log_length = np.log(cells.length.where(cells.length > 0).to_numpy())
    table = pd.concat([
        _least_squares("abc", [(cells.threshold - 0.5) ** 2, np.log(width)], cells.H.to_numpy()),
        _least_squares(("slope", "intercept"), [width], cells.length.to_numpy()),
        _least_squares(("power", "factor"), [np.log(width)], log_length),
    ])  # fmt: skip
    of_factor = "factor", ["estimate", "low95", "high95"]
    table.loc[of_factor] = np.exp(table.loc[of_factor])
    return table


def sweep_pores(
    size: int | Sequence[int] = 256,
    kernel_widths: Sequence[float] = (0.005, 0.015, 0.025, 0.035),
    thresholds: Sequence[float] = (0.4, 0.5, 0.6),
    *,
    realizations: int = 8,
    lags: tuple[float, float] | None = None,
    executor: Any = None,
    checkpoint: str | Path | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> PoreSweep:
    """Generate and measure volumes for every kernel width and threshold (Hyman and others, 2015).

    Parameters
    ----------
    size
        Voxels a side, or along each of the three axes.
    kernel_widths
        As fractions of the shortest side.
    thresholds
        Levels from 0 to 1, as in `generate_pores`.
    realizations
        Volumes for each width and threshold.
    lags
        As in `measure_pores`.
    executor
        As in `calibrate`.
    checkpoint
        A folder that keeps finished volumes' results, so that the same call resumes.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    PoreSweep
        H for each setting, and the paper's regressions.

    Examples
    --------
    >>> import bayescale as bs
    >>> sweep = bs.sweep_pores(32, [0.03, 0.06], [0.5], realizations=2, executor=1, random_seed=1)
    >>> sweep.table.quantity.tolist()
    ['porosity', 'porosity', 'ssa', 'ssa']
    """
    axes = (
        positive_numbers("kernel_widths", kernel_widths).tolist(),
        positive_numbers("thresholds", thresholds).tolist(),
    )
    task = _Volume(size, tuple(product(*axes)), lag_range(lags))
    seed = saved_seed(checkpoint, random_seed)
    with working(progressbar):
        records = run_study(task, whole("realizations", realizations) * len(task.cells), seed, executor, checkpoint)
    rows = pd.DataFrame([row for record in records for row in record.get("rows", ())])
    if rows.empty:
        raise InputError(records[0]["failure"])
    groups = rows.assign(length=rows.last_lag - rows.first_lag).groupby(
        ["quantity", "threshold", "kernel_width"], as_index=False
    )
    means = {name: (name, "mean") for name in ("porosity", "H", "length")}
    table = groups.agg(**means, H_variance=("H", "var"), profiles=("H", "count"))
    fits = {name: _regressions(cells) for name, cells in table.groupby("quantity")}
    coefficients = pd.concat(fits, names=["quantity"])
    regressions = pd.DataFrame({name: fit.estimate for name, fit in fits.items()}).T
    regressions = regressions.rename_axis(index="quantity", columns=None)
    return PoreSweep(table, regressions, failure_warnings(records), seed, coefficients)
