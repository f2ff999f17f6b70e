"""Withhold real values, predict them, and score the result beside stationary Gaussian kriging."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.censoring import recording_limits
from bayescale.data.entries import with_values
from bayescale.data.field import Field
from bayescale.data.layout import Layout
from bayescale.data.reshape import holding_observed, observed_sites
from bayescale.display import Result, Section, plain
from bayescale.errors import whole
from bayescale.findings import Finding, as_rows, warnings_of
from bayescale.model.fitted import Fitted
from bayescale.prediction import scores
from bayescale.prediction.labels import axis_names
from bayescale.prediction.predictor import Bases, Predictor, Sites
from bayescale.prediction.withholding import Folds, folds_of, labelled_holes
from bayescale.prediction.written import written_sites
from bayescale.runtime import progress

METHODS = {"": "this model", "kriging_": "stationary kriging"}
_LEAST_DRAWS = 20
_RANKING_DRAWS = 200  # for each value; over thousands of values, their noise is far below that of the sample
_TOLERATED_MISS = 0.03  # of a coverage; and beyond that, a miss must be more than chance
_BEYOND_CHANCE = 2.5  # standard errors


@dataclass(repr=False)
class Validation(Result):
    """The outcome of `Fit.cross_validate`.

    Attributes
    ----------
    table
        For this model and for stationary kriging: `coverage_50`, `coverage_90`, `coverage_99`, `crps` and `rmse`.
    points
        A row for each withheld value: its position, `fold` and `value`, and the `mean`, `pit` and `crps` of its
        prediction. Those of stationary kriging begin with `kriging_`.
    scheme
        What was withheld.
    refitted
        Whether the parameters were fitted again without the withheld values.
    findings
        Its warnings as data. Those of the fit that bear on predictions are among them.
    """

    table: pd.DataFrame
    points: pd.DataFrame
    scheme: str
    refitted: bool
    notes: list[str]
    warnings: list[str]
    seed: int
    findings: list[Finding]

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale validate --json` prints.
        """
        facts = {"scheme": self.scheme, "refitted": self.refitted, "n": len(self.points), "table": self.table}
        said = {"notes": self.notes, "findings": as_rows(self.findings), "warnings": self.warnings}
        return plain(facts | {"seed": self.seed} | said)

    @property
    def _headlines(self) -> list[str]:
        ours, kriging = (row for _, row in self.table.iterrows())
        return [
            f"With {self.scheme} withheld{'' if self.refitted else ' (the parameters were not refitted)'}, the 90% "
            f"prediction intervals held {ours.coverage_90:.0%} of {len(self.points):,} values, and the 50% intervals "
            f"{ours.coverage_50:.0%}. The CRPS was {ours.crps / kriging.crps:.2f} times that of stationary kriging."
        ]

    def _sections(self) -> list[Section]:
        return [("Cross-validation", self.table), ("Notes", "\n".join([*self.notes, f"Seed {self.seed}."]))]


def _without(layout: Layout, withheld: np.ndarray) -> Layout:
    values = layout.observed
    values[withheld] = np.nan
    return holding_observed(layout, values)


def _bases(fitted: Fitted, withheld: np.ndarray) -> Bases:
    if fitted.mean_terms is None:
        return None
    basis = fitted.mean_terms.basis
    return basis.rows(np.delete(np.arange(len(basis.offset)), withheld)), basis.rows(withheld)


def _stationary_kriging(
    predictor: Predictor, left: Layout, targets: Sites, bases: Bases
) -> tuple[np.ndarray, np.ndarray]:
    """Of the values as they were recorded, with each limit taken as a measurement."""
    fitted = predictor.fitted
    if fitted.model.warp.bends or left.has_limits:
        as_recorded = replace(fitted, model=fitted.model.without_warp())
        predictor = Predictor(as_recorded, left.without_flags(), targets, predictor.seed, bases)
    return predictor.stationary_kriging()


def scored(fitted_to: Callable[[Layout], Fitted], layout: Layout, folds: Folds, draws: int, seed: int) -> pd.DataFrame:
    """A row for each withheld value. `fitted_to` gives the posterior, from the data that a fold leaves.

    Where there are limits, the draws and the truth alike are scored as they would have been recorded.
    """
    records, positions = observed_sites(layout)
    floors, ceilings = recording_limits(layout)
    parts = []
    with progress("Cross-validating", len(folds.withheld)) as advance:
        for number, withheld in enumerate(folds.withheld):
            rng = np.random.default_rng([seed, 1, number])
            left = _without(layout, withheld)
            targets = Sites(records[withheld], positions[withheld])
            fitted = fitted_to(left)
            bases = _bases(fitted, withheld)
            predictor = Predictor(fitted, left, targets, int(rng.integers(2**31)), bases)
            values = np.empty((draws, len(withheld)))
            predictor.fill(values, False, advance)
            limits = floors[withheld], ceilings[withheld]
            truth = layout.observed[withheld].clip(*limits)
            mean, sd = _stationary_kriging(predictor, left, targets, bases)
            if layout.has_errors:  # a withheld value has its own
                errors = np.sqrt(layout.error_variances[withheld])
                values += errors * rng.standard_normal(values.shape)
                sd = np.hypot(sd, errors)
            kriging = scores.of_normal(mean, sd, truth)
            if layout.has_limits:
                kriging = scores.of_draws(rng.normal(mean, sd, values.shape).clip(*limits), truth, rng)
            about = pd.DataFrame({"fold": number, "value": truth}, range(len(truth)))
            ours = scores.of_draws(values.clip(*limits), truth, rng)
            parts.append(pd.concat([about, ours, kriging.add_prefix("kriging_")], axis=1).set_index(withheld))
    return pd.concat(parts).sort_index()


def _coverage_findings(points: pd.DataFrame, units: pd.Series) -> tuple[list[str], list[Finding]]:
    """A note of the sampling error, and a finding of any miss."""
    errors = {level: scores.standard_error(scores.is_covered(points.pit, level), units) for level in scores.LEVELS}
    misses = []
    for level, error in errors.items():
        held = scores.is_covered(points.pit, level).mean()
        nominal = level / 100
        least_error = np.sqrt(nominal * (1 - nominal) / len(points))  # if all were covered, theirs would be 0
        if abs(held - nominal) > max(_TOLERATED_MISS, _BEYOND_CHANCE * np.fmax(error, least_error)):
            misses.append(f"the {level}% intervals held {held:.0%}")
    listed = ", ".join(f"{100 * error:.1f}" for error in errors.values())
    warning = f"Of the withheld values, {' and '.join(misses)}. Read this fit's prediction intervals as approximate."
    findings = [Finding("missed_coverage", warning)] if misses else []
    return [f"The coverages have standard errors of {listed} points."], findings


def cross_validate(
    fitted: Fitted,
    refit: Callable[[Field], Fitted] | None,
    scheme: str,
    size: int | None,
    count: int | None,
    draws: int,
    seed: int,
) -> Validation:
    """As `Fit.cross_validate`."""
    data = fitted.data
    layout = fitted.prepared.samples
    folds = folds_of(layout, scheme, size, count, seed, labelled_holes(data, layout))

    of_refits: dict[str, Finding] = {}  # one of each kind

    def fitted_to(left: Layout) -> Fitted:
        if refit is None:
            return fitted
        again = refit(with_values(data, left, left.observed))
        of_refits.update({finding.code: finding for finding in again.findings_on_predictions("In a refit")})
        return replace(again, data=data)  # which has the covariates of what is withheld

    points = scored(fitted_to, layout, folds, whole("draws", draws, _LEAST_DRAWS), seed)
    rows = {}
    for prefix, method in METHODS.items():
        columns = points[[prefix + name for name in ("mean", "pit", "crps")]]
        rows[method] = scores.summary(columns.set_axis(["mean", "pit", "crps"], axis=1), points.value)
    units = pd.Series(folds.units[points.index], points.index)
    about_errors, findings = _coverage_findings(points, units)
    notes = [
        f"{len(points):,} of {len(layout.observed):,} values were withheld, as {units.nunique():,} "
        f"{folds.description}, in {len(folds.withheld)} fold(s).",
        "The parameters were refitted without each fold, for the same variogram, family and priors."
        if refit is not None
        else "The parameters were not refitted: their posterior is that of all the data. The local W, the finest "
        "scales and the kriging used only what each fold left.",
        "Stationary kriging has the same variogram, and normal errors with the one variance that suits all the data.",
        f"CRPS and RMSE are of {data.name}{f', in {data.unit}' if data.unit else ''}; less is better.",
        *about_errors,
    ]
    if fitted.model.mean.varies:
        notes.append("For both methods, the mean's coefficients were found afresh from what each fold left.")
    if layout.has_limits:
        notes.append("The draws and the withheld values were both cut at the limits, and ties were broken at random.")
    records, positions = (column[points.index] for column in written_sites(data, layout))
    where = pd.DataFrame(positions, columns=axis_names(data))
    if len(layout.records) > 1:
        where.insert(0, "record", np.array([record.label for record in layout.records])[records])
    table = pd.DataFrame(rows).T.rename_axis("method")
    points = pd.concat([where, points.reset_index(drop=True)], axis=1)
    findings += [*of_refits.values(), *fitted.findings_on_predictions()]
    return Validation(table, points, folds.scheme, refit is not None, notes, warnings_of(findings), seed, findings)


def skill_table(fits: list[Fitted], seed: int) -> tuple[pd.DataFrame, str]:
    """A row for each model, all on the same folds and random numbers; and what was withheld.

    `crps_se` is the standard error of the difference from the best.
    """
    data = fits[0].data
    layout = fits[0].prepared.samples
    folds = folds_of(layout, "auto", None, None, seed, labelled_holes(data, layout))
    found = []
    with progress("Cross-validating each candidate", len(fits)) as advance:
        for fitted in fits:
            found.append(scored(lambda left, same=fitted: same, layout, folds, _RANKING_DRAWS, seed))  # type: ignore[misc]
            advance(1)
    best = min(found, key=lambda points: points.crps.mean())
    units = pd.Series(folds.units[best.index], best.index)
    rows = []
    for points in found:
        row = scores.summary(points, points.value)
        error = scores.standard_error(points.crps - best.crps, units)
        rows.append({"crps": row["crps"], "crps_se": error, "coverage_90": row["coverage_90"]})
    return pd.DataFrame(rows), folds.description
