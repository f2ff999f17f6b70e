"""A model with its posterior's mode, and its maximum-likelihood fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayescale.fitting.ml import Estimate
from bayescale.fitting.spec import ModelSpec
from bayescale.sampling.target import Mode, Target
from bayescale.sampling.theta import Theta
from bayescale.theory.curve import Curve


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
    def curve(self) -> Curve:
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
