"""A model with its posterior's mode, and its maximum-likelihood fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayescale.fitting.ml import Estimate
from bayescale.fitting.spec import ModelSpec
from bayescale.sampling.target import Mode, Target
from bayescale.sampling.theta import Theta
from bayescale.theory.tool import SampleCurve

_NEAR_ZERO = 0.02  # an interval of H that starts below this is cut by the bound
CLEAR_EVIDENCE = 3.0  # nats, or odds of 20 to 1
NOTABLE_MISFIT = 0.025  # a smaller τ is lost in the sampling error of all but the shortest lags


@dataclass(eq=False)
class Candidate:
    spec: ModelSpec
    target: Target
    mode: Mode
    fit_ml: Callable[["Candidate"], Estimate]

    @property
    def theta(self) -> Theta:
        """The parameters at the mode."""
        return self.target.space.theta(self.mode.u)

    @property
    def curve(self) -> SampleCurve:
        return self.spec.curve(self.theta)

    @property
    def at_mode(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.spec.quantities(self.theta).items()}

    @cached_property
    def ml(self) -> Estimate:
        return self.fit_ml(self)

    def row(self) -> dict[str, Any]:
        """Of the ML table."""
        names = {"variogram": self.spec.variogram, "family": self.spec.family}
        return names | {"log_evidence": self.mode.log_evidence} | self.ml.row()

    def h_interval(self) -> tuple[float, float, float]:
        """The median and 90% limits of H, from the Laplace approximation."""
        return self.mode.interval(self.target.space, "H")


def best_of(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.mode.log_evidence)


def chosen_from(candidates: list[Candidate]) -> Candidate:
    """The one with the most evidence, of those that leave H free to be what the data say.

    A power variogram must have H > 0. Where that may bind, it yields to a TPV, which has it as a limit.
    A tool hides the lower cutoff, where the modes' shape shows. Behind one, Gaussian modes stand, as in the papers on
    logs, unless others are clearly better. Else the vaguer model would win on every log, by its vagueness alone.
    """

    def is_free(candidate: Candidate) -> bool:
        if candidate.spec.variogram != "power" or candidate.spec.priors["H"].fixed:
            return True
        return not candidate.spec.has_tool and candidate.h_interval()[1] > _NEAR_ZERO

    def score(candidate: Candidate) -> float:
        is_usual = candidate.spec.has_tool and candidate.spec.modes == "gaussian"
        return candidate.mode.log_evidence + CLEAR_EVIDENCE * is_usual

    return max([candidate for candidate in candidates if is_free(candidate)] or candidates, key=score)
