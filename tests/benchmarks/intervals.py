"""The studies of grids and points in docs/calibration.md.

    python tests/benchmarks/intervals.py --out DIR [--count N] [--seed N] [ROW ...]

With the same folder, a stopped study resumes.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import gstools
import numpy as np

import bayescale as bs
from bayescale.calibration.studies import run_study

SHORT_CHAINS = {"draws": 150, "tune": 120, "chains": 2, "progressbar": False}


def boreholes():
    """24 holes of 25 samples, in four clusters."""
    rng = np.random.default_rng(0)
    collars = np.repeat(rng.random((4, 2)) * 100, 6, 0) + rng.normal(0, 4, (24, 2))
    depths = rng.random((24, 1)) + 0.4 * np.arange(25)
    return bs.Field(rng.standard_normal(600), coords=np.c_[np.repeat(collars, 25, 0), depths.ravel()])


def with_errors():
    """The errors' variances run from a hundredth of γ at the shortest lag to all of it."""
    rng = np.random.default_rng(0)
    return bs.Field(rng.standard_normal(500), coords=rng.random((500, 2)) * 40, error=10 ** rng.uniform(-1, 0, 500))


FLAT_BEDS = {"ratio_2": "lognormal(0.1, 0.4)", "lambda_l": "lognormal(3, 0.5)", "lambda_u": "lognormal(50, 0.7)"}
#: The arguments of `calibrate`.
OF_THE_MODEL = {
    "grid": {"family": "nln", "shape": (64, 64), "segment": 64},
    "field-grid": {"family": "nln", "shape": (48, 48), "segment": 64, "likelihood": "field"},
    "depths": {"family": "nln", "shape": 1000, "points": 500},
    "volume": {"shape": (20, 20, 10), "points": 300},
    "many": {"shape": (100, 100), "points": 5000},
    "nln-plane": {"family": "nln", "shape": (40, 40), "points": 500},
    "stable-plane": {"family": "stable", "shape": (40, 40), "points": 500},
    "nln-volume": {"family": "nln", "shape": (20, 20, 10), "points": 500},
    "boreholes": {"family": "nln", "like": boreholes(), "priors": FLAT_BEDS},
    "errors": {"family": "nln", "like": with_errors(), "priors": {"gamma_ref": "lognormal(1, 0.5)"}},
}


def exact_grid(model, shape, rng):
    cells = np.indices(shape).reshape(len(shape), -1)
    lags = np.indices(2 * np.array(shape) - 1).reshape(len(shape), -1) - np.array(shape)[:, None] + 1
    table = model.cov_spatial(lags).reshape(2 * np.array(shape) - 1)
    covariance = table[tuple(along[:, None] - along + size - 1 for along, size in zip(cells, shape, strict=True))]
    return (np.linalg.cholesky(covariance) @ rng.standard_normal(len(covariance))).reshape(shape)


def grid_of_modes(srf, shape):
    """GSTools' own field, with its modes summed by a product of matrices. That makes very many affordable."""
    modes = srf.generator
    waves = srf.model.isometrize(np.eye(2)).T @ modes._cov_sample
    along_x, along_y = (np.exp(1j * np.outer(np.arange(size), wave)) for size, wave in zip(shape, waves, strict=True))
    values = ((along_x * (modes._z_1 - 1j * modes._z_2)) @ along_y.T).real / np.sqrt(modes.mode_no)
    np.testing.assert_allclose(values[:3, :3], srf.structured([np.arange(3)] * 2), atol=1e-8)
    return values


@dataclass(frozen=True)
class FromGSTools:
    """An exponential field, fitted with the default priors and all three variograms."""

    shape: tuple
    points: int | None
    rotated: bool
    modes: int | None  #: of GSTools' generator; None for an exact draw from its covariance

    def _truth(self, rng):
        if not self.rotated:
            return {}
        if len(self.shape) == 2:
            return {"ratio_1": np.exp(rng.uniform(np.log(0.15), np.log(0.6))), "angle_1": rng.uniform(-90, 90)}
        ratios = {"ratio_1": rng.uniform(0.35, 0.6), "ratio_2": rng.uniform(0.08, 0.2)}
        return ratios | {
            "angle_1": rng.uniform(-90, 90),
            "angle_2": rng.uniform(-30, 30),
            "angle_3": rng.uniform(-30, 30),
        }

    def _field(self, truth, rng):
        model = gstools.Exponential(
            dim=len(self.shape),
            len_scale=self.shape[0] * rng.uniform(0.15, 0.4),
            anis=[value for name, value in truth.items() if "ratio" in name] or 1.0,
            angles=[np.radians(value) for name, value in truth.items() if "angle" in name] or 0.0,
        )
        if self.modes is None:
            return bs.Field(exact_grid(model, self.shape, rng))
        generator = gstools.SRF(model, mode_no=self.modes, seed=int(rng.integers(2**31)))
        while not np.isfinite(generator.generator._cov_sample).all():  # about one mode in 50 million is not
            generator.generator.reset_seed(int(rng.integers(2**31)))
        if self.points is None:
            return bs.Field(grid_of_modes(generator, self.shape))
        coords = rng.random((self.points, len(self.shape))) * self.shape
        return bs.Field(generator(coords.T), coords=coords)

    def __call__(self, seed):
        rng = np.random.default_rng(seed)
        truth = self._truth(rng)
        anisotropy = "rotated" if self.rotated else True
        fit = bs.fit(self._field(truth, rng), family="gaussian", anisotropy=anisotropy, random_seed=rng, **SHORT_CHAINS)
        record = {"warned": any("one diagonal" in text or "looks rotated" in text for text in fit.warnings)}
        for name, true in truth.items():
            median, low, high = fit.summary().loc[name, ["median", "q05", "q95"]]
            if name == "angle_1":
                true += 180 * round((median - true) / 180)
            record[f"{name} covered"] = bool(low <= true <= high)
            record[f"{name} error"] = abs(median - true) / (true if "ratio" in name else 1)
        return record


OF_GSTOOLS = {
    "rotated-grid": FromGSTools((64, 64), None, True, None),
    "rotated-grid-of-modes": FromGSTools((64, 64), None, True, 10_000),
    "rotated-grid-of-many-modes": FromGSTools((64, 64), None, True, 300_000),
    "rotated-plane": FromGSTools((60, 60), 400, True, 10_000),
    "rotated-volume": FromGSTools((40, 40, 15), 600, True, 10_000),
    "isotropic-grid": FromGSTools((64, 64), None, False, 1000),
    "isotropic-plane": FromGSTools((60, 60), 400, False, 1000),
}


def figures(row, count, seed, folder):
    if row in OF_THE_MODEL:
        return bs.calibrate(**OF_THE_MODEL[row], replications=count, draws=150, checkpoint=folder, random_seed=seed)
    records = run_study(OF_GSTOOLS[row], count, seed, None, folder)
    failures = [record["failure"] for record in records if "failure" in record]
    assert not failures, failures
    summaries = {key: np.median if "error" in key else np.mean for key in records[0]}
    return {key: round(float(summary([record[key] for record in records])), 3) for key, summary in summaries.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("rows", nargs="*", default=[*OF_THE_MODEL, *OF_GSTOOLS])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=21)
    options = parser.parse_args()
    for row in options.rows:
        print(f"\n{row}\n{figures(row, options.count, options.seed, options.out / row)}", flush=True)
