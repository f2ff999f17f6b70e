"""What prediction needs of a fit."""

from typing import NamedTuple

import numpy as np

from bayescale.data.field import Field, layout_of
from bayescale.data.filled import long_runs, without_runs
from bayescale.data.layout import Layout
from bayescale.data.reshape import without_copies
from bayescale.fitting.parameters import PARAMETERS
from bayescale.fitting.spec import ModelSpec
from bayescale.sampling.theta import Theta
from bayescale.theory.tool import SampleCurve

_OF_W = ("alpha", "lambda_w")


class Model(NamedTuple):
    spec: ModelSpec
    draws: Theta
    samples_per_mean: int  #: of a log: the fit knows little of finer scales

    @property
    def is_gaussian(self) -> bool:
        return bool(np.all(self.draws.alpha >= 2))

    @property
    def is_fixed(self) -> bool:
        """Whether the user gave the whole variogram, which is then used as it stands."""
        free = (name for name in self.spec.space.free_names if name not in _OF_W)
        return all(PARAMETERS[name].nuisance for name in free)

    @property
    def central_curve(self) -> SampleCurve:
        return self.spec.curve(self.draws.median())


def samples_of(data: Field) -> Layout:
    """Every value that a fit takes as measured, in the data's own direction, before any are averaged."""
    layout = without_copies(layout_of(data))
    return without_runs(layout, long_runs(layout))
