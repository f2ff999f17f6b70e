"""H, α and the amplitude against depth, and whether they change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayescale.analysis.record_likelihood import sameness_p_value
from bayescale.analysis.records import Draws, differences, draws_of, interval_columns, record_warnings
from bayescale.analysis.zones import LEAST_VALUES, zones_of
from bayescale.conditioning.densities import laplace_near
from bayescale.data.field import Field
from bayescale.digits import p_value_text
from bayescale.display import Result, Section, describe_data, plain
from bayescale.errors import InputError
from bayescale.fitting.batch import check_options, fit_many, without_failures
from bayescale.fitting.results import Fit, fitted_of
from bayescale.likelihood.whitening import NO_ROOM_FOR_MEMORY
from bayescale.model.measurements import Tool
from bayescale.runtime import Seed, resolve_seed, working
from bayescale.sampling.priors import lognormal
from bayescale.selection.mean_request import asked_mean, with_known_covariates
from bayescale.selection.request import Request
from bayescale.selection.select import select
from bayescale.selection.selection import Selection

_LEVEL = 0.05  # of the tests together
_MEMORY_SIGMA = 0.7  # of the windows' prior about the whole log's memory: about how well that log knows it
_AMPLITUDE_STEPS = 8  # the lag of the amplitude: past a tool's blur, and still well known in a short window
_AMPLITUDE_DRAWS = 500
_FLAT = 10.0  # the sigma of a lognormal prior that is flat beside any posterior
_NAMES = {"H": "H", "alpha": "α", "amplitude": "the amplitude"}


@dataclass(repr=False)
class Windows(Result):
    """The outcome of `fit_windows`. Intervals are 90%.

    Attributes
    ----------
    table
        A row for each window: its `top`, `base` and `n`, and `H`, `alpha` and `amplitude`, each with `_q05` and `_q95`.
        The amplitude is √γ of the Gaussian field as it is recorded, at the lag in the notes.
    changes
        For each of the three, the p-value of the test that it is the same in every window, and whether it `changes`.
        The p-values allow for there being three, by Holm's method.
    changed
        Whether any does.
    differences
        Between each window and the next, as `pool` gives them.
    fits
        Each window's own, by name. `pool` takes them.
    notes
        The model that the windows share.
    """

    data: Field
    table: pd.DataFrame
    changes: pd.DataFrame
    changed: bool
    differences: pd.DataFrame
    fits: dict[str, Fit]
    notes: list[str]
    warnings: list[str]
    seed: int
    _merges_intervals = True

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale windows --json` prints.
        """
        return plain({
            "seed": self.seed,
            "windows": self.table,
            "changed": self.changed,
            "changes": self.changes.to_dict("index"),
            "differences": self.differences,
            "notes": self.notes,
            "warnings": self.warnings,
        })  # fmt: skip

    @property
    def _headlines(self) -> list[str]:
        lines = []
        for name, row in self.changes.iterrows():
            verdict = "changes along the log" if row.changes else "shows no change beyond chance"
            lines.append(
                f"Over {len(self.fits)} windows, {_NAMES[str(name)]} {verdict} (p {p_value_text(row.p_value)})."
            )
        return lines

    def _sections(self) -> list[Section]:
        return [
            ("Data", describe_data(self.data.describe())),
            ("Findings", "\n".join(self._headlines)),
            ("Windows, with 90% intervals", self.table),
            ("Differences, from each window to the next", self.differences),
            ("Notes", "\n".join([*self.notes, f"Seed {self.seed}."])),
        ]


def _whole_log(data: Field, options: dict[str, Any], seed: int) -> Selection:
    """As far as the mode of each candidate."""
    check_options(options)
    asked = {field.name: options[field.name] for field in fields(Request) if options.get(field.name) is not None}
    # A warp of its own, taken by some windows and not by others, would change what H means from one to the next.
    if asked.get("warp") == "auto":
        del asked["warp"]
    data, asked["mean"], asked["priors"] = asked_mean(data, asked.get("mean"), None, asked.get("priors"))
    return select(with_known_covariates(data, [asked["mean"]]), Request(**asked), seed)


def _shared_model(whole: Selection) -> dict[str, Any]:
    """One model for all windows, so that a parameter means the same in each. What the user chose is kept."""
    request = whole.request
    variogram, w, measurement, *_ = whole.best.model.parts
    options: dict[str, Any] = {"warp": request.warp}
    if request.variogram == "auto":  # exponential modes would hold every window's H below 1/2
        options["variogram"] = "tpv-gaussian" if variogram.has_cutoffs else variogram.name
    if request.family == "auto" and request.segment != "realization":  # α can then say that a window is Gaussian
        options["family"] = w.family if w.varies else "nln"
    if request.tool == "auto" and not (isinstance(measurement, Tool) and measurement.doubtful):
        options["tool"] = "fitted" if measurement.blurs else "none"
    return options


def _fitted_windows(
    parts: dict[str, Field], whole: Selection, options: dict[str, Any]
) -> tuple[dict[str, Fit | str], list[str]]:
    """With the names of those that are too short to have the whole log's memory in W.

    A window alone cannot see how far W wanders, and would take that for a change, so it has a prior for the memory.
    """
    if not whole.best.model.w.has_memory:
        return fit_many(parts, **options), []
    model, prepared, near = whole.choice
    memory = float(laplace_near(model, prepared.density(model), near).theta.lambda_w)
    priors = {"lambda_w": lognormal(memory, _MEMORY_SIGMA)} | (options.get("priors") or {})
    with_prior: dict[str, Any] = options | {"priors": priors}
    outcomes = fit_many(parts, **with_prior)
    short = {name: parts[name] for name, outcome in outcomes.items() if outcome == NO_ROOM_FOR_MEMORY}
    if not short or "lambda_w" in whole.request.priors:
        return outcomes, []
    return outcomes | fit_many(short, **options), list(short)


def _amplitude(window: Fit, lag: float) -> Draws:
    fitted = fitted_of(window)
    curves = (fitted.model.curve(theta) for theta in fitted.draws.thinned(_AMPLITUDE_DRAWS))
    values = np.sqrt([float(curve(np.array([lag]))[0]) for curve in curves])
    return Draws(values, lognormal(float(np.median(values)), _FLAT), True)


def _comparable(draws: dict[str, dict[str, Draws]], without_memory: list[str]) -> dict[str, dict[str, Draws]]:
    """Without a memory, α and the amplitude have narrower intervals than the rest, and would show a change."""
    found = {}
    for name, by_window in draws.items():
        kept = {label: own for label, own in by_window.items() if name == "H" or label not in without_memory}
        found[name] = kept if len(kept) > 1 else by_window
    return found


def _changes(draws: dict[str, dict[str, Draws]]) -> pd.DataFrame:
    alone = {name: sameness_p_value([one.likelihood for one in found.values()]) for name, found in draws.items()}
    ranked = pd.Series(alone).sort_values(kind="stable")
    adjusted = (ranked * np.arange(len(ranked), 0, -1)).cummax().clip(upper=1)[list(alone)]
    return pd.DataFrame({"p_value": adjusted, "changes": adjusted < _LEVEL}).rename_axis("parameter")


def fit_windows(
    data: Field,
    window: float | None = None,
    *,
    tops: Mapping[str, float] | Sequence[float] | None = None,
    executor: Any = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Windows:
    """Fit each window or formation of a log, and test whether H, α and the amplitude change between them.

    The windows do not overlap, so that their errors are nearly independent. The whole log chooses their model.

    Parameters
    ----------
    data
        One record along a line.
    window
        Its length, in the data's unit. By default there are two to eight, each of about 1,500 values or more.
    tops
        In place of `window`: the depths at which formations begin, as a list or by name.
    executor
        As in `calibrate`.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.
    **options
        Those of `fit`.

    Returns
    -------
    Windows
        The parameters in each window, and the tests.

    Examples
    --------
    >>> import numpy as np
    >>> import bayescale as bs
    >>> rough, smooth = (bs.simulate(bs.Power(1.0, H), 1024, random_seed=1).values for H in (0.2, 0.7))
    >>> log = bs.Field(np.r_[rough - rough[-1], smooth - smooth[0]])
    >>> model = {"variogram": "power", "family": "gaussian", "tool": "none"}
    >>> windows = bs.fit_windows(log, 1024, executor=1, random_seed=1, **model)
    >>> windows.table.H.round(1).tolist(), windows.changed
    ([0.2, 0.7], True)
    """
    seed = resolve_seed(random_seed)
    zones = zones_of(data, window, tops)
    with working(progressbar):
        whole = _whole_log(data, options, seed)
        parts = {name: zone.data for name, zone in zones.items() if zone.data is not None}
        shared = options | _shared_model(whole) | {"executor": executor, "random_seed": seed}
        outcomes, without_memory = _fitted_windows(parts, whole, shared)
    fits, failures = without_failures(outcomes)
    if len(fits) < 2:
        raise InputError(f"Fewer than two windows could be fitted. {failures[0]}")

    spacing = data.describe()["spacing"] or float(whole.context.layout.extents[0]) / data.n
    lag = max(_AMPLITUDE_STEPS * spacing, (whole.request.lags or (0, 0))[0])
    draws = {}
    for name in ("H", "alpha"):
        found = {label: own for label, one in fits.items() if (own := draws_of(one, name))}
        if len(found) > 1:
            draws[name] = found
    draws["amplitude"] = {label: _amplitude(one, lag) for label, one in fits.items()}
    rows = {label: {"top": zone.top, "base": zone.base, "n": zone.n} for label, zone in zones.items()}
    for name, found in draws.items():
        for label, own in found.items():
            rows[label] |= interval_columns(name, own.values, fits[label])

    rng = np.random.default_rng(seed)
    steps = [differences(name, found, pairwise(found), rng) for name, found in draws.items()]
    changes = _changes(_comparable(draws, without_memory))
    first = next(iter(fits.values()))
    unit = f" {data.length_unit}".rstrip()
    notes = [
        f"Each window has a {first.settings['variogram']} variogram, in the {first.settings['family']} family"
        f"{', behind a tool' * fitted_of(first).model.measurement.blurs}.",
        f"The amplitude is √γ at lag {lag:.4g}{unit}, as recorded. Its interval allows for the wandering of W, so a "
        "calm window need not be a change.",
        "A test that finds no change does not show that there is none; the intervals say how large one could be.",
    ]
    if without_memory:
        notes.append(
            f"W has a memory, except in {', '.join(without_memory)}, which is too short to show one. There the "
            "intervals of α and the amplitude do not allow for its wandering. They are left out of their tests if at "
            "least two windows remain."
        )
    short = [f"{name} is left out: it has under {LEAST_VALUES} values." for name in zones if name not in parts]
    return Windows(
        data=data,
        table=pd.DataFrame.from_dict(rows, "index").rename_axis("window"),
        changes=changes,
        changed=bool(changes.changes.any()),
        differences=pd.concat(steps, ignore_index=True),
        fits=fits,
        notes=notes,
        warnings=[*data.warnings, *short, *failures, *record_warnings(fits, draws)],
        seed=seed,
    )
