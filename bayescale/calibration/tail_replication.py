"""A replication for the tail fit: overlapping increments of a tfBm, given an exact generalized Pareto law."""

import math
import time
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayescale.calibration.identity import call_text, layout_text
from bayescale.calibration.replication import scored
from bayescale.data.layout import Layout
from bayescale.errors import InputError
from bayescale.generate.sampler import FieldSampler
from bayescale.sampling.posterior import Sampling
from bayescale.scaling.design import lattice_design
from bayescale.selection.ml import Estimate
from bayescale.tails.models import tail_posterior
from bayescale.tails.peaks import Peaks
from bayescale.theory import pareto
from bayescale.theory.variogram_base import as_curve
from bayescale.theory.variograms import TPV


@dataclass(frozen=True)
class TailExperiment:
    layout: Layout
    sampling: Sampling
    priors: ClassVar = {
        "shape": "uniform(-0.2, 0.5)",
        "scale of the whole law": "lognormal(1, 0.5)",
        "H": "uniform(0.1, 0.7)",
        "lag, in steps": "loguniform(2, 32)",
    }

    def __repr__(self) -> str:
        """What a checkpoint knows this study by."""
        return call_text("TailExperiment", layout=layout_text(self.layout), sampling=self.sampling)

    def __post_init__(self) -> None:
        if self.layout.is_points or len(self.layout.observed) < 500:
            raise InputError("The study of tails needs a log or a grid of 500 values or more; change the design.")

    def __call__(self, seed: tuple[int, int]) -> dict[str, Any]:
        started = time.perf_counter()
        rng = np.random.default_rng(seed)
        shape = rng.uniform(-0.2, 0.5)
        scale = rng.lognormal(0, 0.5)
        H = rng.uniform(0.1, 0.7)
        design = lattice_design(self.layout, [np.array([round(2 * 16 ** rng.random())])])
        variogram = TPV(1.0, H, 0.0, self.layout.extents[0] / 8)
        increments = design.increments(FieldSampler(as_curve(variogram), self.layout, None).draw(1, rng), 0)[0]
        # Every excess of a generalized Pareto variable is one too, so the truth is known at any threshold.
        hazard = -math.log(2) - special.log_ndtr(-np.abs(increments) / np.sqrt(2 * variogram(design.lags[0])))
        series = pareto.level(hazard, shape, scale)
        peaks = Peaks(series, float(np.quantile(series, 0.95)))
        ml, errors = [dict(zip(("shape", "scale"), map(float, pair), strict=True)) for pair in (peaks.ml, peaks.errors)]
        posterior = tail_posterior(peaks, self.sampling, int(rng.integers(2**31)))
        truth = {"shape": shape, "scale": scale + shape * peaks.threshold}
        record = scored(truth, posterior, Estimate(ml, errors, math.nan, len(peaks.excess), math.nan), rng)
        return record | {"seconds": time.perf_counter() - started}
