"""The lengths and the size of the data, which the default priors are scaled by."""

import numpy as np

from bayescale.data.layout import Layout
from bayescale.errors import InputError
from bayescale.model.part import Scales
from bayescale.scaling.design import Design, lag_design


def scales_of(design: Design, longest: float) -> Scales:
    """γ at the shortest lag is judged by the median increment, which heavy tails do not sway."""
    sizes = np.abs(design.increments(design.data, 0))
    gamma = np.median(sizes[sizes > 0]) ** 2 if sizes.any() else np.var(design.layout.observed)
    return Scales(float(design.lags[0]), float(longest), float(gamma))


def design_and_scales(layout: Layout, diagonals: bool = False) -> tuple[Design | None, Scales]:
    try:
        design = lag_design(layout, least=2, diagonals=diagonals)
    except InputError:  # too few pairs for any lag
        extent = float(layout.extents.max())
        spacing = extent / len(layout.observed) ** (1 / layout.dim)
        return None, Scales(spacing, extent, float(layout.observed.var()) / 2)
    return design, scales_of(design, layout.extents.max() / 4)


def with_log_scales(scales: Scales, layout: Layout) -> Scales:
    return scales._replace(resolution=layout.steps[0], extent=float(layout.extents[0]))
