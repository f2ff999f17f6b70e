"""The result of pooling several records."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.analysis.population import Population
from bayescale.digits import p_value_text, with_interval
from bayescale.display import Result, Section, plain
from bayescale.fitting.results import Fit
from bayescale.sampling.compat import to_idata
from bayescale.sampling.diagnostics import summary_table
from bayescale.sampling.priors import Prior

_FACTS = ["n", "step", "mean", "sd", "min", "max", "unit"]
_MOST_SHOWN = 28  # differences, which is every pair of eight records
_LEVEL = 0.05


@dataclass(repr=False)
class Pooled(Result):
    """The outcome of `pool`. Intervals are 90%, and lengths are in the first record's unit.

    Attributes
    ----------
    table
        A row for each record: its data, its model, and the parameters from its own fit.
    differences
        For each parameter and pair of records, from their own fits: the second less the first, or for a cutoff the
        second over the first, and the probability that the second is the greater.
    p_same
        For each parameter, the p-value of the test that all records have one value.
    idata
        The draws of `summary()`, and of each record's own value given all the records, over `record`.
    model
        The PyMC model of the populations.
    fits
        The records' own, by name.
    notes
        What was pooled, and how.
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    p_same: dict[str, float]
    fits: dict[str, Fit]
    notes: list[str]
    warnings: list[str]
    seed: int
    _groups: dict[str, xr.Dataset]
    _populations: dict[str, Population]
    _covariate_sds: dict[str, float]
    _merges_intervals = True

    def summary(self) -> pd.DataFrame:
        """The population of each parameter.

        Returns
        -------
        pandas.DataFrame
            As `Fit.summary` gives it. `H_mean` is the common H, at the mean of any covariate; `H_spread` is the
            standard deviation of the records about it; and `H_slope` is its change for one unit of the covariate. For
            a cutoff, the mean is geometric, and the spread and the slope are of the natural logarithm.
        """
        posterior = self._groups["posterior"]
        return summary_table(posterior[[name for name in posterior.data_vars if name not in self._populations]])

    @cached_property
    def idata(self) -> Any:
        return to_idata(self._groups)

    @cached_property
    def model(self) -> Any:
        import pymc as pm

        from bayescale.sampling.pymc_priors import declared_theta

        with pm.Model() as model:
            for name, population in self._populations.items():
                sd = self._covariate_sds[name]
                priors = dict(population.sampled._priors)
                if not priors["slope"].fixed:
                    priors["slope"] = Prior("normal", (0.0, priors["slope"].arguments[1] / sd))
                transforms = {f"{name}_{part}": one for part, one in (population.sampled._transforms or {}).items()}
                theta = declared_theta({f"{name}_{part}": prior for part, prior in priors.items()}, transforms, None)
                mean = theta.transformed(f"{name}_mean")
                slope = theta[f"{name}_slope"] * sd
                pm.Potential(f"{name}_records", population.records.log_likelihood(mean, theta[f"{name}_spread"], slope))
        return model

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale pool --json` prints.
        """
        return plain({
            "seed": self.seed,
            "records": self.table,
            "posterior": self.summary().to_dict("index"),
            "differences": self.differences,
            "p_same": self.p_same,
            "notes": self.notes,
            "warnings": self.warnings,
        })  # fmt: skip

    @property
    def _headlines(self) -> list[str]:
        if "H" not in self._populations:
            return []
        rows = self.summary()[["median", "q05", "q95"]].apply(lambda row: with_interval(*row), axis=1)
        p = self.p_same["H"]
        verdict = "differ in H" if p < _LEVEL else "may all have one H"
        lines = [f"The {len(self.table)} records {verdict} (p {p_value_text(p)})."]
        lines[0] += f" Their common H is {rows['H_mean']}, with a spread of {rows['H_spread']}."
        if "H_slope" in rows:
            lines.append(f"H changes by {rows['H_slope']} for each unit of the covariate.")
        return lines

    def _saved_sections(self) -> list[Section]:
        return [
            ("Records", self.table),
            ("Populations", self.summary()),
            ("Differences between records", self.differences),
        ]

    def _sections(self) -> list[Section]:
        populations = self.summary()
        populations["ess_bulk"] = populations.ess_bulk.round()
        differences = self.differences
        title = "Differences between records"
        if len(differences) > _MOST_SHOWN:
            differences = differences[differences.parameter == differences.parameter.iloc[0]]
            clearest = np.argsort(
                np.minimum(differences.p_greater, 1 - differences.p_greater).to_numpy(), kind="stable"
            )
            differences = differences.iloc[np.sort(clearest[:_MOST_SHOWN])]
            title += f" ({len(differences)} of {len(self.differences)}; the rest are in the JSON and the files)"
        return [
            ("Findings", "\n".join(self._headlines)),
            ("The records", self.table[_FACTS]),
            ("Each record's own fit, with 90% intervals", self.table.drop(columns=_FACTS)),
            ("Populations", populations),
            (title, differences),
            ("Notes", "\n".join([*self.notes, f"Seed {self.seed}."])),
        ]
