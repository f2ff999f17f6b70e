"""The field's density as one NumPy operation, against PyTensor's own evaluation of the same graph."""

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayescale as bs
from bayescale.conditioning import field_law
from bayescale.conditioning.uncompiled import uncompiled

pytestmark = pytest.mark.stack
RNG = np.random.default_rng(0)
LIKES = {
    "log": bs.Field(RNG.standard_normal(90).cumsum()),
    "grid": bs.Field(RNG.standard_normal((8, 8))),
    "points": bs.Field(RNG.standard_normal(140), coords=RNG.random((140, 2)) * 10),
}
AT = np.array([1.2, 0.3, 20.0, 0.6, 25.0, 1.6, 0.01])


def value_and_slopes(like, family):
    x = pt.tensor("x", shape=AT.shape)
    turned = {} if like is LIKES["log"] else {"anisotropy": (x[3],), "angles": (x[4],)}
    variogram = bs.TPV(x[0], x[1], 0.5, x[2], nugget=0.1, **turned)
    options = {} if family == "gaussian" else {"family": family, "alpha": x[5], "segment": 16}
    trend = x[6] * np.arange(like.n) if family == "gaussian" else 0.0
    density = pm.logp(bs.SubGaussianField.dist(variogram, like, mean=trend, **options), like.values.ravel())
    return pytensor.function([x], [density, pt.grad(density, x)])


def operations(function):
    return [str(node.op) for node in function.maker.fgraph.apply_nodes]


@pytest.mark.extra
@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("log", "nln"),
        pytest.param("grid", "stable", marks=pytest.mark.extra),
        pytest.param("points", "gaussian", marks=pytest.mark.extra),
    ],
)
def test_value_and_slopes_are_those_of_the_plain_graph(kind, family, monkeypatch):
    ours = value_and_slopes(LIKES[kind], family)
    monkeypatch.setattr(field_law, "uncompiled", lambda density, *arguments: density(*arguments))
    plain = value_and_slopes(LIKES[kind], family)
    assert "FieldDensity" in operations(ours) and "FieldDensity" not in operations(plain)
    for found, expected in zip(ours(AT), plain(AT), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


def cubic(x):
    return uncompiled(lambda weights, x: weights @ pt.concatenate([x**3, x[:1] * x[1:]]), np.array([1.0, 2, 3]), x)


def test_second_derivatives_and_pickling():
    x = pt.tensor("x", shape=(2,))
    slopes = pt.grad(cubic(x), x)
    function = pytensor.function([x], [slopes, pt.grad(slopes[0], x)])
    for one in (function, cloudpickle.loads(cloudpickle.dumps(function))):
        np.testing.assert_allclose(one([1.0, 2.0]), [[9, 27], [6, 3]])


def test_one_pass_gives_value_and_slopes_and_jax_has_the_graph_itself():
    x = pt.tensor("x", shape=(2,))
    value = cubic(x)
    outputs = [value, pt.grad(value, x)]
    shared = pytensor.function([x], outputs, mode=pytensor.compile.Mode("py", "fast_run"))
    in_jax = pytensor.function([x], outputs, mode="JAX")
    assert [operations(one).count("FieldDensity") for one in (shared, in_jax)] == [1, 0]
    for one in (shared, in_jax):
        np.testing.assert_allclose(np.hstack(one(np.array([1.0, 2.0]))), [23, 9, 27])
