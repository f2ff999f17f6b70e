"""A first, Gaussian fit of scattered points or a grid, and the residuals that it gives."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayescale.conditioning.densities import Laplace, laplace
from bayescale.data.frame import ISOTROPIC, Frame
from bayescale.data.layout import Layout
from bayescale.data.segments import checked_segment
from bayescale.likelihood.block_solver import BlockPlan
from bayescale.likelihood.field import NEIGHBOURS
from bayescale.likelihood.segmentation import choose_segments
from bayescale.likelihood.whitening import Whitened, whitened
from bayescale.model.model import Model
from bayescale.model.part import Scales
from bayescale.model.prepared import FieldDensity, Neighbourhood, PreparedField
from bayescale.selection.orientation import anisotropy_of, orientation
from bayescale.selection.request import Context, Request
from bayescale.selection.scales import design_and_scales
from bayescale.theory.curve import Curve
from bayescale.theory.subordinators import GAUSSIAN


class Pilot(NamedTuple):
    peak: Laplace

    @property
    def curve(self) -> Curve:
        return self.peak.model.rock(self.peak.theta)

    @property
    def metric(self) -> Frame:
        """Its own, with the ratios rounded to powers of two, for choosing neighbours."""
        ratios, rotation = self.peak.curve.frame
        return Frame(np.exp2(np.log2(ratios).round()), rotation)

    @property
    def anisotropy(self) -> dict[str, float]:
        return anisotropy_of(self.peak.theta)


def pilot_model(layout: Layout, request: Request, scales: Scales, family: str = GAUSSIAN) -> Model:
    """One that can follow nearly any data, whatever the request's own variogram and priors are."""
    plain = replace(request.with_default_priors(), nugget=True, tool="none")
    return plain.model(Context(layout, scales), "tpv-gaussian", family)


def pilot_density(model: Model, layout: Layout, metric: Frame) -> FieldDensity:
    """Of the values as they are, with their neighbours chosen in this metric."""
    return PreparedField(layout, layout, neighbourhood=Neighbourhood(layout, metric)).density(model)


def pilot_for(layout: Layout, request: Request, scales: Scales) -> Pilot:
    """It is made again if it finds that its neighbours were chosen in the wrong metric."""
    model = pilot_model(layout, request, scales)
    metric = ISOTROPIC
    start = model.starts(scales)[0]
    for attempt in range(2):
        density = pilot_density(model, layout, metric)
        if model.variogram.angles and attempt == 0:
            model, _, start = orientation(model, density, scales)
        pilot = Pilot(laplace(model, density, [start]))
        model = pilot.peak.model
        start = pilot.peak.mode.u
        metric = pilot.metric
        if np.abs(np.log2(metric.ratios)).max() < 2:
            break
    return pilot


def refitted(pilot: Pilot, layout: Layout) -> Pilot:
    """To like values. A search from its own mode is far shorter than a new one, most of all under a rotation."""
    model, mode = pilot.peak.model, pilot.peak.mode
    density = pilot_density(model, layout, pilot.metric)
    return Pilot(laplace(model, density, [mode.u], mode.hessian))


def whiten(layout: Layout, request: Request, pilot: Pilot | None = None) -> Whitened:
    """Residuals and the segment length: by regression on a lattice, and from a Gaussian fit elsewhere."""
    segment = checked_segment(request.segment)
    if not layout.is_points:
        return whitened(layout, segment, choose=request.segment is None)
    pilot = pilot or pilot_for(layout, request, design_and_scales(layout)[1])
    residuals = BlockPlan(layout, pilot.metric, NEIGHBOURS[0]).residuals(layout.observed, pilot.curve)
    segment = segment if request.segment else choose_segments(layout, residuals).segment
    return Whitened(layout, False, segment, residuals)
