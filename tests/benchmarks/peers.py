"""Each piece of work, ours beside the fastest peer."""

import json
import os
import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from measure import Cost, race, race_row, whole_process
from scipy import stats

import bayescale as bs
from bayescale.analysis.increments import independent_fit
from bayescale.data.field import layout_of
from bayescale.data.frame import ISOTROPIC
from bayescale.likelihood.field import field_likelihood, plan_for
from bayescale.runtime import working
from bayescale.sampling.compiling import compiled
from bayescale.theory.subordinators import log_density
from bayescale.theory.variogram_base import as_curve

RNG = np.random.default_rng(0)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


def relative(a, b):
    return np.abs(np.asarray(a) / np.asarray(b) - 1).max()


def finished(result):
    """The value of a JAX call, once it is computed. Any gradient comes from the same program."""
    return (result[0] if isinstance(result, tuple) else result).block_until_ready()


def _exponential_logp(theta, likelihood):
    return likelihood(as_curve(bs.TPV(*theta[:4], "exponential", theta[4])), 2.0)


def our_logp(data, theta, gradient=True):
    layout = layout_of(data)
    likelihood = field_likelihood(plan_for(layout, ISOTROPIC), layout.observed, np.zeros(data.n, int), "gaussian")
    if layout.is_points and not gradient:  # by the compiled loop, as in a fit
        return lambda: _exponential_logp(theta, likelihood)
    arrays = jax.device_put((theta, likelihood.traceable()))
    function = compiled(jax.value_and_grad(_exponential_logp) if gradient else _exponential_logp)
    return lambda: finished(function(*arrays))


def modes(theta, xp=jnp):
    """Variances and lengths of eight exponential kernels that sum to the TPV."""
    A, H, lower, upper = theta[0], theta[1], theta[2], theta[3]
    lengths = lower * (upper / lower) ** ((NODES + 1) / 2)
    return A * lengths ** (2 * H) * WEIGHTS * xp.log(upper / lower) / 2, lengths


@working(False)  # one BLAS thread, as in a fit; neither peer uses BLAS
def line():
    import tinygp
    from celerite2.jax import GaussianProcess, terms

    def by_tinygp(theta, x, y):
        kernels = [tinygp.kernels.quasisep.Exp(length, jnp.sqrt(v)) for v, length in zip(*modes(theta), strict=True)]
        return tinygp.GaussianProcess(
            sum(kernels[1:], kernels[0]), x, diag=theta[4], assume_sorted=True
        ).log_probability(y)

    def by_celerite(theta, x, y):
        process = GaussianProcess(
            terms.TermSum(*(terms.RealTerm(a=v, c=1 / length) for v, length in zip(*modes(theta), strict=True)))
        )
        process.compute(x, diag=jnp.full(len(x), theta[4]), check_sorted=False)
        return process.log_likelihood(y)

    theta = np.array([1.0, 0.25, 1.0, 100.0, 0.01])
    for n, target in ((4000, 50), (100_000, 1000)):
        data = bs.simulate(bs.TPV(*theta[:4], "exponential", theta[4]), n, random_seed=1)
        arrays = jax.device_put((theta, np.arange(float(n)), data.values))
        for name, peer in (("tinygp", by_tinygp), ("celerite2", by_celerite)):
            theirs = jax.jit(jax.value_and_grad(peer))
            work, ours = f"field logp and gradient, N = {n:,}", our_logp(data, theta)
            race(
                work,
                name,
                ours,
                lambda f=theirs, a=arrays: finished(f(*a)),
                lambda a, b, n=n: abs(a - b) / n,
                0.002,
                target,
            )


def scattered():
    import gpboost

    theta, coords = np.array([1.0, 0.25, 10.0, 10.001, 0.0]), RNG.random((10_000, 2)) * 100
    theta[4] = 0.05 * (sill := float(bs.TPV(*theta[:4], "exponential").sill))
    data = bs.simulate(bs.TPV(*theta[:4], "exponential", theta[4]), coords=coords, random_seed=1)
    model = gpboost.GPModel(gp_coords=coords, cov_function="exponential", gp_approx="vecchia", num_neighbors=40)
    # Ours conditions on 32 neighbours and on the block's earlier members: 40 points on average.
    ours, parameters = our_logp(data, theta, gradient=False), np.array([theta[4], sill, 10.0])
    race(
        "scattered likelihood, N = 10,000",
        "GPBoost",
        ours,
        lambda: -model.neg_log_likelihood(parameters, data.values),
        lambda a, b: abs(a - b) / 1e4,
        0.02,
        1,
    )


def stable():
    import levy

    x = stats.levy_stable.rvs(1.5, 0, size=4000, random_state=0)
    exact, density = stats.levy_stable.logpdf(x, 1.5, 0), lambda x, alpha: log_density("stable", x, alpha, 1.0)

    def ours():
        return np.asarray(compiled(density)(x, 1.5))

    def error(a, b):
        assert np.abs(a - exact).max() <= max(np.abs(b - exact).max(), 1e-4)
        return np.median(np.abs(a - b))  # levy-stable is far off in the tails

    race(
        "stable log density, 4,000 values",
        "levy-stable",
        ours,
        lambda: levy.logpdf(x, alpha=1.5, beta=0.0),
        error,
        0.05,
        5,
    )
    race(
        "stable log density, 4,000 values",
        "SciPy",
        ours,
        lambda: stats.levy_stable.logpdf(x, 1.5, 0),
        error,
        1e-4,
        1000,
    )
    race(
        "symmetric stable ML fit",
        "levy-stable",
        lambda: independent_fit("stable", x)[0].values["alpha"],
        lambda: levy.fit(x, beta=0.0, mu=0.0).params.alpha,
        relative,
        0.005,
        5,
    )


def structure():
    import scaleinvariance

    data, orders, lags = bs.Field(RNG.standard_normal(10**6).cumsum()), np.arange(1, 11) / 2, 2 ** np.arange(16)
    scaleinvariance.set_numerical_precision("float64")
    race(
        "structure functions, 1e6 values, 10 orders",
        "scaleinvariance",
        lambda: bs.structure_functions(data, orders, lags),
        lambda: scaleinvariance.structure_function(data.values, orders, lags=lags)[1],
        relative,
        1e-6,
        2,
    )


def binned():
    import gstools
    import pairstat

    coords, values, edges = RNG.random((20_000, 2)) * 100, RNG.standard_normal(20_000), np.linspace(0, 50, 21)
    data, position, vectors = (
        bs.Field(values, coords=coords),
        np.vstack([coords.T, np.zeros(20_000)]),
        np.outer([1, 0, 0], values),
    )

    def ours():
        return bs.structure_functions(data, [2], bins=edges, progressbar=False).to_numpy()[0] / 2

    def by_pairstat():
        (found,) = pairstat.vsf_props(
            position, None, vectors, None, edges, stat_kw_pairs=[("variance", {})], nproc=os.cpu_count()
        )
        return (found["mean"] ** 2 + found["variance"] * (1 - 1 / found["counts"])) / 2

    race(
        "binned variogram, 20,000 points",
        "GSTools",
        ours,
        lambda: gstools.vario_estimate(coords.T, values, edges)[1],
        relative,
        1e-9,
        10,
    )
    race("binned variogram, 20,000 points", "pairstat", ours, by_pairstat, relative, 1e-9, 1)


def grid():
    import gstools

    variogram, axis = bs.TPV(1.0, 0.3, 1.0, 50.0), np.arange(512.0)

    def difference(*fields):
        return relative(*(np.mean((f[4:] - f[:-4]) ** 2 + (f[:, 4:] - f[:, :-4]).T ** 2) for f in fields))

    race(
        "512 × 512 TPV field",
        "GSTools",
        lambda: bs.simulate(variogram, (512, 512), random_seed=1).values,
        lambda: gstools.SRF(variogram.to_gstools(2), seed=1).structured([axis, axis]),
        difference,
        0.2,
        50,
    )


def pores():
    import porespy

    def difference(*volumes):
        return relative(*(np.mean(v[1:] != v[:-1]) for v in volumes))

    race(
        "256³ pore space",
        "porespy",
        lambda: bs.generate_pores(256, 0.025, porosity=0.3, random_seed=1),
        lambda: porespy.generators.blobs([256] * 3, 0.3, 1, seed=1),
        difference,
        0.1,
        2,
    )


def posterior():
    """Seconds for each effective draw of H, compilation included. Each side is a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(values := Path(folder, "values.npy"), bs.simulate(bs.Power(1.0, 0.3), 1000, random_seed=1).values)
        script = Path(__file__).with_name("posteriors.py")
        # Two chains fill two cores, so BLAS threads would only hold the dense side back.
        costs = [
            whole_process([sys.executable, script, side, values], OPENBLAS_NUM_THREADS="1")
            for side in ("ours", "dense")
        ]
    seconds, ess, mean, sd = np.transpose([json.loads(c.result) for c in costs])
    found = abs(mean[0] - mean[1])
    assert found < 4 * sd[0] / np.sqrt(ess.min())
    first = [Cost(total, c.megabytes, None) for total, c in zip(seconds, costs, strict=True)]
    race_row("an effective draw, N = 1,000", "dense pm.MvNormal", *seconds / ess, 100, first, found)
