"""Conditional draws with their places and their data: what the files and the figures are made from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.data.field import Field
from bayescale.data.layout import Layout
from bayescale.errors import InputError, whole
from bayescale.io.writers.modflow import ModelArrays
from bayescale.prediction.cells.averages import FLOW
from bayescale.prediction.labels import FLOW_AXIS, axis_names
from bayescale.prediction.written import written_sites


@dataclass(frozen=True, eq=False)
class Drawn:
    draws: xr.DataArray
    data: Field
    samples: Layout  #: those that the draws are conditioned on
    exponentiated: bool  #: whether a logarithm was undone
    are_logarithms: bool  #: whether one was left as it is
    fills_gaps: bool
    record: str | None
    steps: tuple[float, ...]  #: of a grid
    has_stable_mean: bool = True  #: if not, a few draws rule it, and the median takes its place
    outlines: np.ndarray | None = None  #: of the polygons, or of one layer of a model
    model: ModelArrays | None = None  #: of a MODFLOW model on whose grid they are

    @property
    def axes(self) -> list[str]:
        return axis_names(self.data)

    @property
    def average(self) -> str | None:
        """Over each cell; None for values at points."""
        return self.draws.attrs.get("average")

    @property
    def is_flow(self) -> bool:
        """Whether the draws have a dimension for its directions."""
        return self.average == FLOW and FLOW_AXIS in self.draws.dims

    def draw(self, number: int) -> xr.DataArray:
        if whole("draw", number, 0) >= len(self.draws):
            raise InputError(f"There is no draw {number}; give one below {len(self.draws)}.")
        return self.draws[number]

    @cached_property
    def observed(self) -> pd.DataFrame:
        """The data, on the scale of the draws: a `record`, the coordinates, the `mean` and `is_limit`."""
        records, positions = written_sites(self.data, self.samples)
        table = pd.DataFrame(positions, columns=self.axes)
        table["record"] = np.array([record.label for record in self.samples.records])[records]
        table["mean"] = np.exp(self.samples.observed) if self.exponentiated else self.samples.observed
        table["is_limit"] = self.data._bounds.are_unknown(self.samples.observed, self.samples.flags)
        return table
