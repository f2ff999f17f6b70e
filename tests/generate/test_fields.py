import numpy as np
import pytest
from scipy import stats

import bayescale as bs
from bayescale.generate.points import Points, accurate_points
from bayescale.theory.variogram_base import as_curve

POINTS = np.random.default_rng(0).random((60, 2)) * 20
VARIOGRAMS = [bs.TPV(1.0, 0.3, 1.0, 8.0, nugget=0.05), bs.TPV(1.0, 0.25, 0.0, 1e4, "exponential"), bs.Power(1.0, 0.9)]
VARIOGRAMS += [bs.TPV(1.0, -0.3, 0.3, 50.0), bs.TPV(1.0, 0.0, 0.1, 20.0, "exponential")]


def whitened(values, positions, variogram):
    """Independent standard normals, if the rows have exactly this variogram and, for a TPV, its sill."""
    gamma = variogram(np.linalg.norm(positions[:, None] - positions, axis=-1))
    if isinstance(variogram, bs.TPV):
        covariance = variogram.sill + variogram.nugget - gamma
    else:
        values, covariance = values[:, 1:] - values[:, :1], gamma[0, 1:, None] + gamma[0, 1:] - gamma[1:, 1:]
    return np.linalg.solve(np.linalg.cholesky(covariance), values.T)


@pytest.mark.parametrize("variogram", VARIOGRAMS)
@pytest.mark.parametrize("where", [{"shape": 60}, {"shape": (7, 9)}, {"shape": (4, 3, 5)}, {"coords": POINTS}])
def test_draws_have_the_dense_covariance(variogram, where):
    data = bs.simulate(variogram, **where, realizations=2000, random_seed=1)
    positions = where["coords"] if "coords" in where else np.argwhere(np.ones(where["shape"]))
    z = whitened(data.values.reshape(2000, -1), positions, variogram)
    assert np.abs(z @ z.T / 2000 - np.eye(len(z))).max() < 0.125  # four standard errors on the diagonal
    assert z.var() == pytest.approx(1, abs=0.016) and not data.warnings


def test_anisotropy_and_spacing_scale_each_axis():
    variogram = bs.TPV(1.0, 0.4, 0.2, 30.0, anisotropy=(0.1,))
    data = bs.simulate(variogram, (8, 7), spacing=(2.0, 0.5), realizations=1000, random_seed=1)
    z = whitened(data.values.reshape(1000, -1), np.argwhere(np.ones((8, 7))) * [2.0, 5.0], variogram)
    assert np.abs(z @ z.T / 1000 - np.eye(56)).max() < 0.18


def test_the_block_recursion_reports_an_error_that_few_pairs_exceed():
    coords, variogram = np.random.default_rng(1).random((500, 2)) * 30, bs.TPV(1.0, 0.4, 0.5, 30.0)
    generator = Points(as_curve(variogram), 0.0, coords, dense=80)
    response = generator.colour(np.eye(500), np.ones(500), np.random.default_rng(0))
    implied = ((response[:, 1:] - response[:, :-1]) ** 2).sum(0) / 2
    errors = np.abs(implied / variogram(np.linalg.norm(np.diff(coords, axis=0), axis=1)) - 1)
    assert np.quantile(errors, 0.95) < generator.error < 2 * errors.max() and np.median(errors) < 0.01


def test_one_stable_w_gives_stable_increments_with_scale_root_gamma():
    variogram = VARIOGRAMS[0]
    values = bs.simulate(variogram, 6, family="stable", alpha=1.5, realizations=4000, random_seed=1).values.reshape(
        -1, 6
    )
    increments = (values[:, 5] - values[:, 0]) / np.sqrt(variogram(5.0))
    for t in (0.3, 1.0, 2.0):
        assert np.cos(t * increments).mean() == pytest.approx(np.exp(-(t**1.5)), abs=0.04)


def test_segments_share_one_variance():
    noise = bs.simulate(bs.Power(0.5, 0.5), 64_000, family="nln", alpha=1.5, segment=64, random_seed=1)
    x = np.log(np.mean(np.diff(noise.values, prepend=0).reshape(-1, 64)[1:] ** 2, 1))
    assert x.std() == pytest.approx(np.sqrt(1 + 2 / 64), rel=0.08)
    assert abs(stats.pearsonr(x[1:], x[:-1]).statistic) < 0.1


@pytest.mark.parametrize("shape", [(32,), (6, 6), (3, 3, 3)])
def test_a_record_of_one_segment_feels_no_other_variance(shape):
    size, positions = np.prod(shape).item(), np.argwhere(np.ones(shape))
    data = bs.simulate(VARIOGRAMS[0], shape, family="stable", alpha=1.2, segment=size, realizations=2000, random_seed=1)
    z = whitened(data.values.reshape(2000, -1), positions, VARIOGRAMS[0])
    share = (z[:4] ** 2).sum(0) / (z**2).sum(0)  # one W leaves the direction of z uniform
    assert stats.kstest(share, stats.beta(2, (size - 4) / 2).cdf).pvalue > 0.001


def test_noise_has_the_autocorrelation_of_fractional_gaussian_noise():
    values = bs.simulate(bs.Power(0.5, 0.7), 50, noise=True, realizations=2000, random_seed=1).values.reshape(-1, 50)
    assert np.mean(values[:, 1:] * values[:, :-1]) == pytest.approx(2**0.4 - 1, abs=0.02)


def test_a_seed_fixes_the_result():
    one, same, other = (bs.simulate(VARIOGRAMS[0], (32, 16), random_seed=seed).values for seed in (1, 1, 2))
    assert one.shape == (32, 16) and (one == same).all() and (one != other).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"shape": 1}, {"shape": 9, "family": "stable"}, {"shape": 9, "alpha": 1.5}, {"shape": (10**5, 10**5)}],
)
def test_bad_requests_are_refused(options):
    with pytest.raises(bs.InputError):
        bs.simulate(VARIOGRAMS[0], **options)


@pytest.mark.extra
def test_many_points_of_a_smooth_field_under_a_nugget_have_their_variogram():
    """The usual neighbours make it too rough at short lags, which a fit takes for a lower lambda_l."""
    rng = np.random.default_rng(0)
    coords = rng.random((3200, 2)) * 80
    variogram = bs.TPV(1.0, 0.7, 2.0, 40.0, nugget=1.0)
    distances = np.linalg.norm(coords[:, None] - coords[::8], axis=-1)
    near, chosen = np.nonzero((distances > 0) & (distances < 1.5))

    def worst_error(generator):
        responses = generator.colour(np.eye(len(coords)), np.ones(len(coords)), rng)
        implied = ((responses[:, near] - responses[:, 8 * chosen]) ** 2).sum(0) / 2
        return np.abs(implied / variogram(distances[near, chosen]) - 1).max()

    assert worst_error(Points(as_curve(variogram), 0.0, coords)) > 0.02
    assert worst_error(accurate_points(as_curve(variogram), 0.0, coords)) < 0.01
