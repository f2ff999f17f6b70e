"""What replications say: uniform ranks, coverage, bias and width."""

from collections import Counter
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayescale.calibration.replication import LEVELS
from bayescale.display import Result, Section, plain
from bayescale.model.parameters import PARAMETERS
from bayescale.sampling.diagnostics import ROUGH_R_HAT

GRID = np.linspace(0, 1, 41)[1:-1]
#: What a study counts beside the coverage; the first two, only of realistic logs.
_SHARES = {
    "family_found": "The generating family was chosen in",
    "checks_failed": "A predictive check failed in",
    "warped": "A warp was taken in",
}


def _extremity(counts: np.ndarray, size: int) -> np.ndarray:
    """The least two-sided binomial probability along an ECDF."""
    return np.asarray(
        2 * np.minimum(stats.binom.cdf(counts, size, GRID), stats.binom.sf(counts - 1, size, GRID)).min(-1)
    )


@cache
def _null(size: int) -> np.ndarray:
    bins = np.random.default_rng(0).multinomial(size, np.full(len(GRID) + 1, 1 / (len(GRID) + 1)), 4000)
    return _extremity(bins.cumsum(1)[:, :-1], size)


def ecdf_band(size: int, level: float = 0.99) -> np.ndarray:
    """Limits that the whole ECDF of uniform ranks keeps within (Säilynoja, Bürkner and Vehtari, 2022)."""
    tail = np.quantile(_null(size), 1 - level) / 2
    return np.asarray(stats.binom.ppf([[tail], [1 - tail]], size, GRID) / size)


def uniformity_p_value(ranks: np.ndarray) -> float:
    extremity = _extremity((ranks[:, None] <= GRID).sum(0), len(ranks))
    return float((np.count_nonzero(_null(len(ranks)) <= extremity) + 1) / (len(_null(len(ranks))) + 1))


def _on_error_scale(name: str, values: np.ndarray) -> np.ndarray:
    """The logarithm, for a length or an amplitude. Of a tail's two parameters, the scale is one."""
    relative = PARAMETERS[name].relative_error if name in PARAMETERS else name == "scale"
    return np.log(np.where(values > 0, values, np.nan)) if relative else values


def _row(name: str, truth: np.ndarray, centre: np.ndarray, limits: np.ndarray, total: int) -> dict[str, Any]:
    """A replication that failed, or gave no interval, counts as a miss."""
    row: dict[str, Any] = {}
    for level, (low, high) in zip(LEVELS, np.moveaxis(limits, 0, -1), strict=True):
        share = np.count_nonzero((low <= truth) & (truth <= high)) / total
        row[f"cover{level * 100:.0f}"] = share
        row[f"se{level * 100:.0f}"] = np.sqrt(share * (1 - share) / total)
    scale = partial(_on_error_scale, name)
    error = pd.Series(scale(centre) - scale(truth))
    width = pd.Series(np.diff(scale(limits[:, 1]))[:, 0]).dropna()
    row |= {"bias": error.mean(), "rmse": np.sqrt((error**2).mean()), "width": width.median() if len(width) else np.nan}
    row["mean_width"] = width.mean()
    return row | {"learnt": 1 - row["rmse"] ** 2 / max(np.var(scale(truth)), 1e-300)}


def _verdict(row: dict[str, Any], total: int) -> str:
    margin = 2.58 * np.sqrt(0.9 * 0.1 / total)
    if row["cover90"] < 0.9 - margin:
        return "too narrow or biased"
    if row["cover90"] > 0.9 + margin:
        return "too wide"
    return "ranks not uniform" if row.get("p_uniform", 1) < 0.01 else "calibrated"


class Calibration(Result):
    """The outcome of `calibrate`.

    Attributes
    ----------
    table
        For each parameter and method: coverage at 50, 90 and 95% with binomial errors; bias, RMSE and
        the median and the mean 90% width (of the logarithm, for lengths and amplitudes); the share of the prior's
        variance that is `learnt`; and a verdict.
    ranks
        The rank of the truth among the draws, from 0 to 1, in each replication.
    failures
        The reason for each replication that failed.
    """

    def __init__(self, records: list[dict[str, Any]], settings: dict[str, Any], ml_label: str = "ML") -> None:
        self.settings = settings
        self.replications = len(records)
        self.failures = {index: r["failure"] for index, r in enumerate(records) if "failure" in r}
        done = {index: r for index, r in enumerate(records) if "failure" not in r}
        self.ranks = pd.DataFrame.from_dict(
            {i: {k: v["rank"] for k, v in r["parameters"].items()} for i, r in done.items()}, "index"
        )
        self.seconds = float(np.median([r["seconds"] for r in done.values()])) if done else np.nan
        rows = []
        for name in self.ranks:
            frame = pd.DataFrame([r["parameters"][name] for r in done.values() if name in r["parameters"]])
            truth = frame.truth.to_numpy()
            total = len(frame) + len(self.failures)
            row = _row(name, truth, frame["median"].to_numpy(), np.array(frame.limits.tolist()), total)
            row["p_uniform"] = uniformity_p_value(frame["rank"].to_numpy())
            rows.append({"parameter": name, "method": "posterior", **row, "verdict": _verdict(row, total)})
            if frame.ml.notna().any():
                centre = frame.ml.to_numpy(float)
                error = frame.ml_error.to_numpy(float)
                z = special.ndtri((1 + np.array(LEVELS)) / 2)[:, None] * [-1, 1]
                row = _row(name, truth, centre, centre[:, None, None] + error[:, None, None] * z, total)
                rows.append({"parameter": name, "method": ml_label, **row, "verdict": _verdict(row, total)})
        self.table = pd.DataFrame(rows)
        self.warnings = failure_warnings(records)
        counted = {key: [record[key] for record in done.values() if key in record] for key in _SHARES}
        self._shares = {key: float(np.mean(outcomes)) for key, outcomes in counted.items() if outcomes}
        if rough := sum(r["r_hat"] > ROUGH_R_HAT or r["divergent"] > 0.02 for r in done.values()):
            self.warnings.append(f"{rough} replication(s) had R-hat above 1.05 or over 2% divergences; they are kept.")
        for row in (row for row in rows if row["method"] == "posterior"):
            if row["verdict"] != "calibrated":
                self.warnings.append(
                    f"{row['parameter']}: {row['verdict']}; its 90% intervals cover {row['cover90']:.0%}."
                )
            if row["learnt"] < 0.25:
                self.warnings.append(f"Data like these say little about {row['parameter']} beyond its prior.")
        if len(records) < 100:
            self.warnings.append(f"{len(records)} replications show only gross faults; use 200 or more for a verdict.")

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale calibrate --json` prints.
        """
        about = {"settings": self.settings, "replications": self.replications, "failures": self.failures}
        return plain(about | self._shares | {"table": self.table, "warnings": self.warnings})

    def _sections(self) -> list[Section]:
        table = self.table.copy()
        for level in (50, 90, 95) if len(table) else ():
            errors = table.pop(f"se{level}")
            table[f"cover{level}"] = [f"{c:.1%} ± {e:.1%}" for c, e in zip(table[f"cover{level}"], errors, strict=True)]
        about = "; ".join(f"{key} {value}" for key, value in self.settings.items() if key != "priors")
        count = f"{self.replications} replications, {len(self.failures)} failed, {self.seconds:.1f} s each."
        count += "".join(f"\n{_SHARES[key]} {share:.1%} of the fits." for key, share in self._shares.items())
        priors = pd.Series(self.settings["priors"], name="prior").rename_axis("parameter").to_frame()
        return [("Study", f"{about}.\n{count}"), ("The truth is drawn from", priors), ("Coverage", table)]


def failure_warnings(records: list[dict[str, Any]]) -> list[str]:
    reasons = Counter(record["failure"] for record in records if "failure" in record)
    return [f"{count} replication(s) failed: {reason}" for reason, count in reasons.items()]


class ModelChoice(Result):
    """The outcome of `calibrate(study="choice")`.

    Attributes
    ----------
    table
        For each generating model, how often each criterion picks its variogram and its family.
    """

    def __init__(self, records: list[dict[str, Any]], truths: list[list[str]], settings: dict[str, Any]) -> None:
        self.settings = settings
        self.warnings = failure_warnings(records)
        rows = []
        for index, truth in enumerate(truths):
            mine = records[index :: len(truths)]
            for k, what in enumerate(("variogram", "family")):
                right = [{c: w[k] == truth[k] for c, w in r["winners"].items()} for r in mine if "winners" in r]
                shares = (pd.DataFrame(right).sum() / len(mine)).to_dict()
                if len({other[k] for other in truths}) > 1:
                    rows.append({"variogram": truth[0], "family": truth[1], "right": what, "n": len(mine), **shares})
        self.table = pd.DataFrame(rows)

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale calibrate --study choice --json` prints.
        """
        return plain({"settings": self.settings, "table": self.table, "warnings": self.warnings})

    def _sections(self) -> list[Section]:
        return [("How often each criterion picks the generating model", self.table)]
