"""How well predictive distributions did, value by value."""

import numpy as np
import pandas as pd
from scipy import stats

LEVELS = (50, 90, 99)


def of_draws(draws: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """The PIT is the truth's rank, spread at random over its share, so it is exactly uniform for a true model.

    The CRPS is E|X - y| - E|X - X'| / 2 over distinct draws, which has no bias from their number.
    """
    count = len(draws)
    ordered = np.sort(draws, 0)
    below = (ordered < truth).sum(0)
    tied = (ordered == truth).sum(0)
    half_spread = (2 * np.arange(count) - count + 1) / (count * (count - 1)) @ ordered
    return pd.DataFrame({
        "mean": draws.mean(0),
        "pit": (below + rng.random(len(truth)) * (tied + 1)) / (count + 1),
        "crps": np.abs(ordered - truth).mean(0) - half_spread,
    })  # fmt: skip


def of_normal(mean: np.ndarray, sd: np.ndarray, truth: np.ndarray) -> pd.DataFrame:
    sd = np.maximum(sd, 1e-150)
    z = (truth - mean) / sd
    pit = stats.norm.cdf(z)
    crps = sd * (z * (2 * pit - 1) + 2 * stats.norm.pdf(np.clip(z, -40, 40)) - 1 / np.sqrt(np.pi))
    return pd.DataFrame({"mean": mean, "pit": pit, "crps": crps})


def is_covered(pit: pd.Series, level: int) -> pd.Series:
    return (pit - 0.5).abs() < level / 200


def summary(scores: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    found = {f"coverage_{level}": float(is_covered(scores.pit, level).mean()) for level in LEVELS}
    return found | {"crps": float(scores.crps.mean()), "rmse": float(np.sqrt(((scores["mean"] - truth) ** 2).mean()))}


def standard_error(values: pd.Series, units: pd.Series) -> float:
    """Of a mean, where values of one unit are correlated."""
    sums = (values - values.mean()).groupby(units).sum()
    return float(np.sqrt((sums**2).sum() * len(sums) / (len(sums) - 1)) / len(values)) if len(sums) > 1 else np.nan
