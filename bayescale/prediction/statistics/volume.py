"""The mean and the variance of this one field, within the volume that was sampled."""

from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, Delaunay

from bayescale.data.layout import Layout
from bayescale.data.reshape import observed_sites
from bayescale.errors import InputError
from bayescale.model.fitted import Fitted
from bayescale.prediction.mean_at_targets import mean_at_targets
from bayescale.prediction.predictor import Bases, Predictor, Sites
from bayescale.prediction.targets import Targets

_DRAWS = 200
_SITES_PER_DATUM = 8  # their own chance then adds about a twentieth to an interval's width
_SITES = (2000, 16_000)
_FLAT = 1e-6  # of the greatest spread of the positions; a direction with less has no extent
_MOSTLY = 0.9  # of the sites, at which a mean must be known


def _within_hull(positions: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Spread evenly at random through their convex hull, in as many dimensions as that has."""
    centre = positions.mean(0)
    scores, spreads, axes = np.linalg.svd(positions - centre, full_matrices=False)
    rank = int((spreads > _FLAT * spreads[0]).sum())
    scores = scores[:, :rank]
    if rank < 2:
        inside = rng.uniform(scores.min(0), scores.max(0), (count, rank))
    else:
        corners = scores[ConvexHull(scores).vertices]
        simplices = corners[Delaunay(corners).simplices]
        volumes = np.abs(np.linalg.det(simplices[:, 1:] - simplices[:, :1]))
        chosen = rng.choice(simplices, count, p=volumes / volumes.sum())
        inside = np.einsum("sc,scd->sd", rng.dirichlet(np.ones(rank + 1), count), chosen)
    return np.asarray(centre + inside * spreads[:rank] @ axes[:rank])


def _through_the_volume(samples: Layout, rng: np.random.Generator) -> Sites:
    """Each record has as great a share of them as of the data."""
    records, positions = observed_sites(samples)
    each = np.clip(_SITES_PER_DATUM * len(records), *_SITES) / len(records)
    counts = np.ceil(each * np.bincount(records)).astype(int)
    parts = [_within_hull(positions[records == record], counts[record], rng) for record in np.unique(records)]
    return Sites(np.repeat(np.arange(len(counts)), counts), np.vstack(parts))


def _sites_and_bases(fitted: Fitted, rng: np.random.Generator) -> tuple[Sites, Bases, str]:
    """With what they stand for."""
    samples = fitted.prepared.samples
    terms = fitted.mean_terms
    at_data = Sites(*observed_sites(samples))
    bases = None if terms is None else (terms.basis, terms.basis)
    if not samples.is_points:
        return at_data, bases, "Of the cells that have values."
    sites = _through_the_volume(samples, rng)
    whole = "Of the convex hull of the data, so clustered values count less."
    if terms is None:
        return sites, None, whole
    with suppress(InputError):  # the covariates are known only at the data
        targets, basis, *_ = mean_at_targets(terms, Targets(sites, {"point": len(sites.records)}, {}), None)
        if len(targets.sites.records) >= _MOSTLY * len(sites.records):
            return targets.sites, (terms.basis, basis), whole
    return at_data, bases, "Of the data's own positions, since the mean is not known between them."


def volume_draws(fitted: Fitted, seed: int) -> tuple[pd.DataFrame, str]:
    """A row for each conditional draw, and a remark on the volume. A variance is about each record's own mean."""
    samples = fitted.prepared.samples
    sites, bases, remark = _sites_and_bases(fitted, np.random.default_rng([seed, 27]))
    is_at_data = len(sites.records) == len(samples.observed)
    values = samples.observed[None]
    if samples.has_limits or samples.has_errors or not is_at_data:
        values = np.empty((_DRAWS, len(sites.records)), np.float32 if is_at_data else float)
        Predictor(fitted, samples, sites, seed, bases).fill(values, False, lambda _: None)
    rows = []
    for draw in values:
        means = np.bincount(sites.records, draw) / np.maximum(np.bincount(sites.records), 1)
        rows.append([draw.mean(dtype=float), np.mean((draw - means[sites.records]) ** 2)])
    return pd.DataFrame(rows, columns=["mean_in_volume", "variance_in_volume"]), remark
