"""All candidates on the same data, in one table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayescale.checks.notes import NOTABLE_WEIGHT
from bayescale.checks.verdict import NO_VERDICT, verdict_of
from bayescale.conditioning.condition import sampled
from bayescale.conditioning.densities import Laplace
from bayescale.data.field import Field
from bayescale.data.segments import observed_labels
from bayescale.display import Result, Section, describe_data, plain
from bayescale.errors import choice
from bayescale.findings import warnings_of
from bayescale.fitting.rival_means import means_table, rival_means, selections_for
from bayescale.fitting.sections import marked, weighed_section
from bayescale.likelihood.field import field_likelihood
from bayescale.likelihood.memory_filter import log_density_of_models
from bayescale.likelihood.memory_law import MemoryLaw
from bayescale.model.directions import parameter_notes
from bayescale.model.fitted import Fitted
from bayescale.model.prepared import FieldDensity, PreparedField
from bayescale.model.w import drawn_alpha
from bayescale.prediction.validation import skill_table
from bayescale.runtime import Seed, progress, resolve_seed, working
from bayescale.sampling import compat
from bayescale.sampling.compiling import compiled
from bayescale.sampling.diagnostics import ROUGH_R_HAT
from bayescale.sampling.evidence import bridge_evidence
from bayescale.sampling.posterior import Posterior, short_chains
from bayescale.sampling.theta import Theta
from bayescale.selection.candidates import Candidate
from bayescale.selection.request import Request
from bayescale.selection.selection import Selection
from bayescale.selection.weighing import weighed_variograms
from bayescale.theory.arrays import Array

_LEAST_GROUPS = 4  # with fewer records, leaving one out moves the posterior too far for importance sampling
_LIKELY = 0.01  # a candidate with less probability cannot sway the average
_CRITERIA = ("variogram", "family", "nll", "aic", "bic", "kic", "log_evidence", "estimates", "ran_off")


@dataclass(repr=False)
class Comparison(Result):
    """The outcome of `compare`.

    Attributes
    ----------
    table
        A row for each candidate, the most probable first. `log_evidence` is Laplace's; `bridge` is from the
        posterior draws, and gives `probability`. With `rank_by="crps"`, the least `crps` comes first.
    H
        Its `median`, `q05` and `q95`, averaged over the candidates.
    scaling
        The verdict on scaling against one scale, with the classical variograms, as `Fit.to_dict` has it.
    means
        Where means are compared, a row for each: its `probability`, its `log_bayes_factor` over a constant, and the `H`
        of its best candidate.
    """

    data: Field
    likelihood: str
    table: pd.DataFrame
    H: dict[str, float]
    notes: list[str]
    warnings: list[str]
    seed: int
    means: pd.DataFrame = field(default_factory=pd.DataFrame)
    scaling: dict[str, Any] = field(default_factory=NO_VERDICT.copy)

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale compare --json` prints.
        """
        tables = {"scaling": self.scaling, "models": self.table, "means": self.means}
        return plain({"seed": self.seed, **tables, "H": self.H, "notes": self.notes, "warnings": self.warnings})

    def _sections(self) -> list[Section]:
        averaged = f"Model-averaged H: {self.H['median']:.3f} (90%: {self.H['q05']:.3f} to {self.H['q95']:.3f})."
        return [
            ("Verdict on scaling", self.scaling["text"]),
            ("Data", describe_data(self.data.describe())),
            ("Means, ranked by their evidence", self.means if len(self.means) else ""),
            ("Candidates", marked(self.table).drop(columns=["estimates", "r_hat", "H_q05", "H_q95"])),
            weighed_section(self.scaling),
            ("Notes", "\n".join([*[averaged] * int(self.table.H.notna().any()), *self.notes, f"Seed {self.seed}."])),
        ]


def _by_segment(theta: Theta, density: Any) -> Array:
    """Where W has a memory, only the directions' part can be told by segment."""
    likelihood = density.likelihood
    curve = density.parameterization.curve(theta)
    if isinstance(likelihood.segments, MemoryLaw):
        return likelihood.directions_by_segment(curve)
    return likelihood.by_segment(curve, theta.alpha)


def _w_by_record(selection: Selection, candidate: Candidate, draws: Theta) -> np.ndarray:
    """The part that `_by_segment` leaves out, shaped (draws, records)."""
    assert selection.log is not None and selection.log.w is not None
    level = partial(candidate.prepared.w_level, candidate.model)
    thetas = [draws.draw(index) for index in range(draws.size)]
    models = [(drawn_alpha(theta), float(theta.lambda_w), level(theta)) for theta in thetas]
    return log_density_of_models(selection.log.w.white.cells, candidate.model.w.family, models)


def _loo(selection: Selection, candidate: Candidate, posterior: Posterior) -> dict[str, float]:
    """Leave out one record at a time."""
    model = candidate.model
    prepared = candidate.prepared
    assert isinstance(prepared, PreparedField)
    records = observed_labels(prepared.layout, None)
    segments = model.w.labels(prepared.layout) if model.w.varies else records  # none lies across two records
    likelihood = field_likelihood(
        prepared.plan, prepared.layout.observed, segments, model.w.family, memory=prepared.memory
    )
    by_segment = compiled(_by_segment).given(FieldDensity(model.parameterization, likelihood.traceable()))
    record_of_segment = np.zeros(len(likelihood.segments.dof), int)
    record_of_segment[segments] = records
    by_record = []
    for index in range(posterior.theta.size):
        by_record.append(np.bincount(record_of_segment, by_segment(posterior.theta.draw(index))))
    if model.w.has_memory:
        by_record = list(by_record + _w_by_record(selection, candidate, posterior.theta))
    loo, error, pareto_k = compat.loo(np.reshape(by_record, (*posterior.draws.lp.shape, -1)))
    return {"loo": loo, "loo_se": error, "pareto_k": pareto_k}


def _has_loo(selection: Selection) -> bool:
    context = selection.context
    return not (context.statistic.of_lags or context.mean.varies) and len(context.layout.records) >= _LEAST_GROUPS


def _row(selection: Selection, candidate: Candidate, peak: Laplace, posterior: Posterior) -> dict[str, Any]:
    """`peak` has the density that was sampled."""
    bridge, error = bridge_evidence(peak.target, posterior.draws, np.random.default_rng([selection.seed, 8]))
    criteria = candidate.row()
    H = posterior.table.reindex(["H"]).iloc[0]  # empty for a classical variogram
    row = {key: criteria[key] for key in _CRITERIA}
    row |= {
        "bridge": bridge + candidate.log_occam_factor,
        "bridge_se": error,
        "H": H["median"],
        "H_q05": H.q05,
        "H_q95": H.q95,
    }
    row["r_hat"] = posterior.table.r_hat.max()
    return row


def _averaged(draws: list[np.ndarray], probabilities: np.ndarray) -> dict[str, float]:
    """The median and 90% limits of the candidates' draws, each set weighted by its probability."""
    weights = np.repeat(probabilities, len(draws[0]))
    median, low, high = np.quantile(np.concatenate(draws), [0.5, 0.05, 0.95], weights=weights, method="inverted_cdf")
    return {"median": float(median), "q05": float(low), "q95": float(high)}


def _notes(selection: Selection) -> list[str]:
    notes = selection.notes[1:]  # the first only says which likelihood is used
    if selection.context.measurement.blurs:
        notes.append(f"Every candidate has a logging tool, and is fitted to means of {selection.resolution} value(s).")
    if selection.w_models:
        tried = "; ".join(f"{row['W']}, {row['log_evidence']:.1f}" for row in selection.w_models)
        notes.append(f"W varies along the log in the way that has the most log evidence: {tried}.")
    if selection.families is not None:
        notes.append(
            "Under the lag likelihood the criteria compare only within a family; the probabilities compare all."
        )
    if not _has_loo(selection):
        needs = f"the field likelihood{', no mean' * selection.context.mean.varies} and {_LEAST_GROUPS} or more"
        notes.append(f"There is no LOO: it needs {needs} independent records.")
    return notes


def _probabilities(table: pd.DataFrame, selection: Selection) -> np.ndarray:
    if selection.families is None:
        return np.asarray(special.softmax(table.bridge))
    of_family = dict(
        zip(selection.families.family, special.softmax(selection.families.log_evidence.to_numpy()), strict=True)
    )
    within = table.groupby("family").bridge.transform(lambda evidence: special.softmax(evidence.to_numpy()))
    return np.asarray(within * table.family.map(of_family))


def _disagreements(table: pd.DataFrame, selection: Selection) -> list[str]:
    rivals = table if selection.families is None else table[table.family == table.family[0]]
    found = []
    if rivals.kic.notna().any() and (by_kic := rivals.kic.idxmin()) != 0:
        first, other = (", ".join(table.filter(["mean", "variogram", "family"]).loc[k]) for k in (0, by_kic))
        found.append(
            f"KIC and the evidence disagree: KIC prefers ({other}), and the evidence ({first}). KIC as published "
            "depends on the units of the parameters, so trust the evidence."
        )
    likely = table[table.probability > _LIKELY]
    if (likely.r_hat > ROUGH_R_HAT).any():
        found.append("The chains of a probable candidate have not converged, so its evidence is rough; raise --draws.")
    if "pareto_k" in table and (likely.pareto_k > 0.7).any():
        found.append("LOO is unreliable here (Pareto k is above 0.7): single records sway the posterior too much.")
    if likely.variogram.nunique() > 1:
        found.append(
            "H is averaged over different variograms; a TPV's H is not the log-log slope that a power law's is."
        )
    return found


def compare(
    data: Field,
    variogram: str = "auto",
    family: str = "auto",
    likelihood: str = "field",
    *,
    lags: tuple[float, float] | None = None,
    priors: dict[str, Any] | None = None,
    segment: int | str | None = None,
    nugget: bool | None = None,
    anisotropy: bool | str = "auto",
    coarsen: int = 1,
    tool: str | float = "auto",
    warp: str = "auto",
    mean: str | Sequence[str] | None = None,
    tops: Any = None,
    draws: int = 300,
    rank_by: str = "evidence",
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Comparison:
    """Sample every candidate, and compare them by NLL, AIC, BIC, KIC and evidence.

    Parameters
    ----------
    data
        From `read`, `Field` or `simulate`.
    variogram
        As in `fit`; "auto" compares the three that scale, and weighs them against the classical ones.
    family
        Likewise.
    likelihood
        Only "field" puts all families on the same data. Under "lags" the probability is that of the family,
        from the whitened increments, times that of the variogram within it.
    lags
        The least and the greatest lag. Giving them chooses the lag likelihood.
    priors
        As in `fit`. The evidence depends on them.
    segment
        As in `fit`.
    nugget
        As in `fit`.
    anisotropy
        As in `fit`.
    coarsen
        As in `fit`.
    tool
        As in `fit`.
    warp
        As in `fit`. All candidates have the same one.
    mean
        A formula as in `fit`, or a list of them. Each is ranked with the others and with a constant, on the values that
        have every covariate.
    tops
        As in `fit`. Every formula is then about the formations' levels, and those alone are ranked too.
    draws
        For each of a candidate's two chains.
    rank_by
        "evidence", or "crps" for the skill in predicting withheld values, as `Fit.cross_validate` measures it.
    random_seed
        A whole number or a NumPy generator. The same seed gives the same result.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    Comparison
        A row for each candidate, and H averaged over them.

    Examples
    --------
    >>> import bayescale as bs
    >>> log = bs.simulate(bs.Power(B=1.0, H=0.3), 1024, random_seed=1)
    >>> comparison = bs.compare(log, family="gaussian", likelihood="lags", random_seed=1)
    >>> len(comparison.table), round(float(comparison.table.probability.sum()), 6)
    (3, 1.0)
    """
    choice("ranking", rank_by, ("evidence", "crps"))
    if lags is not None:
        likelihood = "lags"
    data, means, priors = rival_means(data, mean, tops, priors, likelihood == "lags")
    request = Request(
        variogram=variogram,
        family=family,
        likelihood="field" if likelihood == "auto" else likelihood,
        lags=lags,
        priors=priors,
        segment=segment,
        nugget=nugget,
        anisotropy=anisotropy,
        coarsen=coarsen,
        tool=tool,
        warp=warp,
    )
    seed = resolve_seed(random_seed)
    sampling = short_chains(draws)
    rows = []
    fits = []
    with working(progressbar):
        selections = selections_for(data, request, means, seed)
        selection = selections[0]
        candidates = [(one, candidate) for one in selections for candidate in one.candidates]
        with progress("Sampling each candidate", len(candidates)) as advance:
            for one, candidate in candidates:
                prepared, peak = one.integrated(candidate.prepared, candidate.peak)
                posterior = sampled(peak, one.others.allowed_for(peak.model, prepared, peak), sampling, seed)
                rows.append(_row(one, candidate, peak, posterior))
                rows[-1] |= _loo(one, candidate, posterior) if _has_loo(selection) else {}
                fits.append(Fitted(data, peak.model, candidate.prepared, posterior.groups))
                advance(1)
        table = pd.DataFrame(rows)
        likeliest, _ = candidates[int(table.bridge.argmax())]
        scaling = verdict_of(likeliest, weighed_variograms(likeliest), data)
        notes = [*_notes(selection), *parameter_notes(data, selection.best.model.present)]
        if rank_by == "crps":
            skill, withheld = skill_table(fits, seed)
            table = pd.concat([table.iloc[:, :2], skill, table.iloc[:, 2:]], axis=1)
            notes.append(
                f"The rows are ranked by the CRPS of withheld {withheld}; less is better, and crps_se is the standard "
                "error of the difference from the first. The parameters were not refitted."
            )
    table.insert(2, "probability", _probabilities(table, selection))
    if len(means) > 1:
        table.insert(0, "mean", [fitted.model.mean.label for fitted in fits])
    draws_of_h = [fitted.draws.H if "H" in fitted.draws else np.full(1, np.nan) for fitted in fits]
    H = _averaged(draws_of_h, table.probability.to_numpy())
    table = table.sort_values(["probability", "bridge"], ascending=False, ignore_index=True)
    of_terms = [finding for one in selections if one.coefficients for finding in one.coefficients.terms.findings()]
    warnings = [*data.warnings, *dict.fromkeys(warnings_of(of_terms)), *_disagreements(table, selection)]
    weight = selection.choice.prepared.weights.lengths
    if weight < NOTABLE_WEIGHT and selection.families is None:
        warnings.append(
            f"Neighbouring segments are correlated ({1 / weight:.1f} count as one), which no candidate models, so "
            "the differences between the families are overstated."
        )
    if rank_by == "crps":
        table = table.sort_values("crps", ignore_index=True)
    ranked_means = means_table(table) if len(means) > 1 else pd.DataFrame()
    return Comparison(data, selection.context.statistic.kind, table, H, notes, warnings, seed, ranked_means, scaling)
