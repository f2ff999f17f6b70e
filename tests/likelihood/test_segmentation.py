import numpy as np
import pytest
from scipy import stats

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.data.reshape import shifted
from bayescale.data.segments import observed_labels
from bayescale.generate.sampler import FieldSampler
from bayescale.likelihood.segmentation import _best_shift, choose_segments
from bayescale.theory.variogram_base import as_curve


def noise(rng, size, length, shift, spread=2.0):
    return rng.standard_normal(size) * rng.lognormal(0, spread, size)[(np.arange(size) + shift) // length]


@pytest.mark.parametrize("seed", range(8))
def test_the_shift_is_the_likeliest_under_a_multivariate_t(seed):
    rng = np.random.default_rng(seed)
    size, length = rng.integers(40, 90), rng.integers(4, 12)
    x = np.where(rng.random(size) < 0.1, np.nan, noise(rng, size, length, rng.integers(length), 0.8))

    def score(shift):
        labels = (np.arange(size) + shift) // length
        runs = [x[np.isfinite(x) & (labels == label)] for label in np.unique(labels[np.isfinite(x)])]
        return sum(stats.multivariate_t(shape=np.eye(len(run)) * 0.9 / 1.5, df=3).logpdf(run) for run in runs)

    scores = [score(shift) - np.log(length) * (shift > 0) for shift in range(length)]
    assert _best_shift(x, length, np.array([1.5]), np.array([0.9])) == np.argmax(scores)


def test_each_log_gets_its_own_shift():
    rng, shifts = np.random.default_rng(1), [0, 1, 20, 47]
    layout = layout_of(bs.Field(np.array([noise(rng, 2000, 48, shift) for shift in shifts]), groups=list("abcd")))
    found = choose_segments(layout, layout.observed)
    assert found.segment == 48 and [record.shift for record in found.layout.records] == shifts


def test_a_constant_variance_is_not_shifted():
    for seed in range(30):
        layout = layout_of(bs.Field(np.random.default_rng(seed).standard_normal(2000)))
        assert choose_segments(layout, layout.observed).layout.records[0].shift == 0


def test_the_generator_changes_w_where_shifted_segments_end():
    layout = shifted(layout_of(bs.Field(np.zeros((2, 4000)), groups=["a", "b"])), [5, 22])
    assert np.bincount(observed_labels(layout, 32))[:2].tolist() == [27, 32]
    walks = FieldSampler(as_curve(bs.Power(1.0, 0.5)), layout, 32, "nln", 1.2).draw(1, np.random.default_rng(1))
    steps = np.concatenate([np.diff(walk[0], prepend=np.nan) for walk in walks])
    found = choose_segments(shifted(layout, [0, 0]), steps)
    assert [record.shift for record in found.layout.records] == [5, 22]
