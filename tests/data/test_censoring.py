"""The guess at how far the values go beyond their limits, and the analyses that make none."""

import warnings

import numpy as np
import pytest
from scipy import stats

import bayescale as bs
from bayescale.data.censoring import with_tails_extended
from bayescale.data.field import layout_of

NORMAL = stats.norm.ppf(np.random.default_rng(1).permutation(1000) / 1001 + 1 / 1001)


@pytest.mark.parametrize("share", [0.001, 0.05, 0.35, 0.8])
@pytest.mark.parametrize("side", [-1, 1])
def test_the_tail_of_a_normal_sample_is_restored_whatever_share_is_limits(share, side):
    limit = np.quantile(NORMAL, 1 - share)
    is_limit = limit < NORMAL
    data = bs.Field(side * np.minimum(NORMAL, limit), censored=side * is_limit)
    extended = side * with_tails_extended(layout_of(data))
    assert (extended[~is_limit] == NORMAL[~is_limit]).all() and (extended[is_limit] > limit).all()
    assert extended.max() == pytest.approx(NORMAL.max(), abs=0.3)
    assert extended[is_limit].mean() == pytest.approx(NORMAL[is_limit].mean(), abs=0.1)


def test_a_limit_in_the_midst_of_the_values_does_not_lengthen_their_tail():
    flags = np.abs(NORMAL - 0.5) < 0.01
    assert with_tails_extended(layout_of(bs.Field(NORMAL, censored=1 * flags))).max() == NORMAL.max()


@pytest.mark.parametrize("analysis", [bs.structure_functions, bs.fit_stable, lambda data: bs.fit_increments(data, [1])])
def test_a_bare_statistic_says_that_it_takes_limits_as_measurements(analysis):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Values that are only limits")
        with pytest.raises(UserWarning, match="158 under a limit"):
            analysis(bs.Field(NORMAL.clip(-1), censored=-1 * (NORMAL < -1)))
