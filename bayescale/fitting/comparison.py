"""All candidates on the same data, in one table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayescale.data.field import Field
from bayescale.data.measurement import Measurement
from bayescale.data.segments import observed_labels
from bayescale.display import Result, Section, describe_data, plain
from bayescale.fitting.candidates import Candidate, Request, Study
from bayescale.fitting.field_study import FieldStudy
from bayescale.fitting.study import prepare
from bayescale.runtime import Seed, progress, resolve_seed, working
from bayescale.sampling import compat
from bayescale.sampling.compiling import compiled
from bayescale.sampling.evidence import bridge_evidence
from bayescale.sampling.posterior import Posterior, Sampling
from bayescale.theory.arrays import JAX, Array

_LEAST_GROUPS = 4
_CRITERIA = ("variogram", "family", "nll", "aic", "bic", "kic", "log_evidence", "estimates")


@dataclass(repr=False)
class Comparison(Result):
    """The outcome of `compare`.

    `table` has a row for each candidate, the most probable first. `log_evidence` is Laplace's;
    `bridge` is from the posterior draws, and gives `probability`. `H` is averaged over the candidates.
    """

    data: Field
    likelihood: str
    table: pd.DataFrame
    H: dict[str, float]
    notes: list[str]
    warnings: list[str]
    seed: int

    def to_dict(self) -> dict[str, Any]:
        """What `bayescale compare --json` prints."""
        return plain(
            {"seed": self.seed, "models": self.table, "H": self.H, "notes": self.notes, "warnings": self.warnings}
        )

    def _sections(self) -> list[Section]:
        averaged = f"Model-averaged H: {self.H['median']:.3f} (90%: {self.H['q05']:.3f} to {self.H['q95']:.3f})."
        return [
            ("Data", describe_data(self.data.describe())),
            ("Candidates", self.table.drop(columns=["estimates", "r_hat", "H_q05", "H_q95"])),
            ("Notes", "\n".join([averaged, *self.notes, f"Seed {self.seed}."])),
        ]


def _by_segment(y: Array, model: Any) -> Array:
    return model.data.by_segment(model.form.curve(y), JAX.exp(y[5]))


def _loo(study: FieldStudy, candidate: Candidate, posterior: Posterior) -> dict[str, float]:
    """Leave out one record at a time."""
    target = study.by_record(candidate)
    labels = observed_labels(study.layout, None if candidate.parameters.family == "gaussian" else study.segment)
    owner = np.zeros(len(target.likelihood.data.spread.dof), int)
    owner[labels] = observed_labels(study.layout, None)
    y = np.moveaxis(posterior.y, 0, -1)
    terms = [[np.bincount(owner, compiled(_by_segment)(draw, target.arrays[1])) for draw in chain] for chain in y]
    return dict(zip(("loo", "loo_se", "pareto_k"), compat.loo(np.array(terms)), strict=True))


def _probabilities(table: pd.DataFrame, study: Study) -> np.ndarray:
    if study.families is None:
        return np.asarray(special.softmax(table.bridge))
    of_family = dict(zip(study.families.family, special.softmax(study.families.log_evidence.to_numpy()), strict=True))
    within = table.groupby("family").bridge.transform(lambda evidence: special.softmax(evidence.to_numpy()))
    return np.asarray(within * table.family.map(of_family))


def _disagreements(table: pd.DataFrame, study: Study) -> list[str]:
    rivals, found = table if study.families is None else table[table.family == table.family[0]], []
    if (by_kic := rivals.kic.idxmin()) != 0:
        first, other = (f"{table.variogram[k]}, {table.family[k]}" for k in (0, by_kic))
        found.append(
            f"KIC and the evidence disagree: KIC prefers ({other}), and the evidence ({first}). KIC as published "
            "depends on the units of the parameters, so trust the evidence."
        )
    likely = table[table.probability > 0.01]
    if (likely.r_hat > 1.05).any():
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
    anisotropy: bool = True,
    coarsen: int = 1,
    draws: int = 300,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Comparison:
    """Sample every candidate, and compare them by NLL, AIC, BIC, KIC and evidence.

    The arguments are those of `fit`; `draws` is for each of two chains. Only the field likelihood, the
    default here, puts all families on the same data. Under "lags" the probability is that of the family,
    from the whitened increments, times that of the variogram within it.
    """
    likelihood = "lags" if lags is not None else "field" if likelihood == "auto" else likelihood
    request = Request(
        variogram, family, likelihood, lags, priors or {}, segment, nugget, anisotropy, Measurement(coarsen)
    )
    seed, sampling, rows, draws_of_h = resolve_seed(random_seed), Sampling(draws, 120, 2, 0.85), [], []
    with working(progressbar):
        study = prepare(data, request, seed)
        grouped = isinstance(study, FieldStudy) and len(study.layout.records) >= _LEAST_GROUPS
        with progress("Sampling each candidate", len(study.candidates)) as advance:
            for candidate in study.candidates:
                posterior = study.posterior(candidate, sampling)
                bridge, error = bridge_evidence(candidate.target, posterior.draws, np.random.default_rng([seed, 8]))
                row, H = {key: candidate.row()[key] for key in _CRITERIA}, posterior.table.loc["H"]
                row |= {"bridge": bridge, "bridge_se": error, "H": H["median"], "H_q05": H.q05, "H_q95": H.q95}
                row["r_hat"] = posterior.table.r_hat.max()
                if grouped and isinstance(study, FieldStudy):
                    row |= _loo(study, candidate, posterior)
                rows.append(row)
                draws_of_h.append(posterior.dataset["H"].to_numpy().ravel())
                advance(1)
    table = pd.DataFrame(rows)
    table.insert(2, "probability", _probabilities(table, study))
    weights = np.repeat(table.probability.to_numpy(), len(draws_of_h[0]))
    averaged = np.quantile(np.concatenate(draws_of_h), [0.5, 0.05, 0.95], weights=weights, method="inverted_cdf")
    table = table.sort_values(["probability", "bridge"], ascending=False, ignore_index=True)
    notes = list(study.notes[1:])
    if study.families is not None:
        notes.append(
            "Under the lag likelihood the criteria compare only within a family; the probabilities compare all."
        )
    if not grouped:
        notes.append(f"There is no LOO: it needs the field likelihood and {_LEAST_GROUPS} or more independent records.")
    warnings = [*data.warnings, *_disagreements(table, study)]
    if (weight := float(study.state(study.best).weight)) < 0.7 and study.families is None:
        warnings.append(
            f"Neighbouring segments are correlated ({1 / weight:.1f} count as one), which no candidate models, so "
            "the differences between the families are overstated."
        )
    return Comparison(
        data,
        study.likelihood,
        table,
        dict(zip(("median", "q05", "q95"), averaged.tolist(), strict=True)),
        notes,
        warnings,
        seed,
    )
