import jax
import numpy as np
import pytest

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.fitting.parameters import Parts, Scales
from bayescale.fitting.request import Request
from bayescale.prediction.model import Model
from bayescale.prediction.predict import predict
from bayescale.runtime import working


@pytest.fixture(autouse=True)
def _quiet():
    with working(progressbar=False):
        yield


def _known_model(data, tpv, family="gaussian", alpha=None, tool=None):
    priors = {name: getattr(tpv, name) for name in ("A", "H", "lambda_l", "lambda_u", "nugget")}
    priors |= {f"ratio_{axis + 1}": ratio for axis, ratio in enumerate(tpv.anisotropy)}
    priors |= {f"angle_{number + 1}": angle for number, angle in enumerate(tpv.angles)}
    priors |= {} if alpha is None else {"alpha": alpha}
    request = Request(priors=priors, anisotropy=bool(tpv.anisotropy), tool=tool or "none")
    scales = Scales(1.0, 100.0, 1.0, 1.0, 4.0, 1000.0)
    spec = request.spec(layout_of(data), f"tpv-{tpv.modes}", family, scales, False, Parts(tool=tool is not None))
    return Model(spec, jax.tree.map(np.atleast_1d, spec.space.theta(spec.space.start({}))), 1)


@pytest.fixture(scope="session")
def known():
    """A model whose parameters are given, so that no posterior has to be sampled."""
    return _known_model


@pytest.fixture(scope="session")
def drawn():
    """As `Fit.predict`, with such a model."""

    def call(data, tpv, at=None, draws=200, support="recorded", record=None, seed=1, **model):
        return predict(_known_model(data, tpv, **model), data, at, draws, support, record, True, seed)

    return call


@pytest.fixture(scope="session")
def released(root):
    """A fit that the first release saved, in format 1."""
    return lambda name: bs.load(root / f"tests/fixtures/release-0.1.0/{name}.nc")
