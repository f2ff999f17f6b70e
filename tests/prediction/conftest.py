import pytest
import xarray as xr

import bayescale as bs
from bayescale.data.field import layout_of
from bayescale.data.filled import samples_of
from bayescale.model.fitted import Fitted
from bayescale.model.measurements import Direct, Tool
from bayescale.model.part import Scales
from bayescale.model.prepared import Prepared
from bayescale.prediction.predict import predict
from bayescale.runtime import working
from bayescale.selection.request import Context, Request


@pytest.fixture(autouse=True)
def _quiet():
    with working(progressbar=False):
        yield


def _known_model(data, tpv, family="gaussian", alpha=None, tool=None, segment=32, lambda_w=None):
    priors = {name: getattr(tpv, name) for name in ("A", "H", "lambda_l", "lambda_u", "nugget")}
    priors |= {f"ratio_{axis + 1}": ratio for axis, ratio in enumerate(tpv.anisotropy)}
    priors |= {f"angle_{number + 1}": angle for number, angle in enumerate(tpv.angles)}
    priors |= {} if alpha is None else {"alpha": alpha}
    priors |= {} if lambda_w is None else {"lambda_w": lambda_w}
    request = Request(priors=priors, anisotropy=bool(tpv.anisotropy), tool=tool or "none")
    layout = layout_of(data)
    measurement = Direct() if tool is None else Tool()
    context = Context(layout, Scales(1.0, 100.0, 1.0, 4.0, 1000.0), measurement=measurement, segment=segment)
    context = context._replace(has_memory=lambda_w is not None)
    model = request.model(context, f"tpv-{tpv.modes}", family)
    prepared = Prepared(samples_of(layout), layout, transform=data._transform)
    return Fitted(data, model, prepared, {"posterior": xr.Dataset()})


@pytest.fixture(scope="session")
def known():
    """A model whose parameters are given, so that no posterior has to be sampled."""
    return _known_model


@pytest.fixture(scope="session")
def drawn():
    """As `Fit.predict`, with such a model."""

    def call(data, tpv, at=None, draws=200, support="recorded", record=None, seed=1, average=None, **model):
        return predict(_known_model(data, tpv, **model), at, draws, support, record, True, seed, average=average)

    return call


@pytest.fixture(scope="session")
def released(root):
    """A fit that the first release saved, in format 1."""
    return lambda name: bs.load(root / f"tests/fixtures/release-0.1.0/{name}.nc")
