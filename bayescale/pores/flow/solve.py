"""From a segmented volume to its permeability."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescale.errors import InputError, choice, positive, whole
from bayescale.pores.flow import findings
from bayescale.pores.flow.along import AxisFlow, Settings, flow_along
from bayescale.pores.flow.resolution import throat_width, wall_distances
from bayescale.pores.flow.results import Flow
from bayescale.pores.flow.staggered import WALLS
from bayescale.pores.flow.units import Scale, voxel_scale
from bayescale.pores.mask import AXES, axis_name, axis_notes, flow_mask, opened, voxel_side
from bayescale.pores.profiles import PoreSpace
from bayescale.runtime import working

_LOOSEST = 0.01  # tolerance: at 0.1, the permeability of a limestone is still 10% off


def axis_names(axis: Any) -> list[str]:
    return list(AXES) if isinstance(axis, str) and axis == "all" else [axis_name(axis, ", or all")]


def checked_settings(periodic: bool, wall: str, tolerance: float, max_iterations: int) -> Settings:
    if positive("tolerance", tolerance) > _LOOSEST:
        raise InputError(f"tolerance is {tolerance!r}, at which the permeability is far off; give {_LOOSEST} or less.")
    return Settings(bool(periodic), choice("wall", wall, WALLS), tolerance, whole("max_iterations", max_iterations))


def _row(axis: int, flow: AxisFlow, wall: str, scale: Scale) -> dict[str, Any]:
    along = flow.velocities[axis].sum()
    by_wall = {name: flow.permeability[name] * scale.side**2 for name in WALLS}
    return {
        "permeability": by_wall[wall],
        "connected_porosity": flow.pressures.size / flow.connected.size,
        "tortuosity": np.linalg.norm(flow.velocities, axis=0).sum() / along if along > 0 else np.nan,
        **by_wall,
        "wall_difference": by_wall["penalised"] / by_wall["faces"] - 1 if by_wall["faces"] > 0 else np.nan,
        "resolution_error": flow.resolution_error,
        "throat_width": np.nan,
        **flow.convergence[wall]._asdict(),
    }


def _table(pores: np.ndarray, flows: dict[str, AxisFlow], settings: Settings, scale: Scale) -> pd.DataFrame:
    rows = [_row(AXES.index(name), flow, settings.wall, scale) for name, flow in flows.items()]
    table = pd.DataFrame(rows, pd.Index(list(flows), name="axis"))
    if flowing := [name for name, flow in flows.items() if flow.has_path]:
        distances = wall_distances(pores, settings.periodic)
        for name in flowing:
            table.loc[name, "throat_width"] = throat_width(distances, AXES.index(name), settings.periodic)
    return table


def solve_flow(
    volume: Any,
    axis: int | str = 0,
    pore_value: float | None = None,
    periodic: bool = False,
    *,
    voxel_size: float | None = None,
    length_unit: str = "",
    shape: Sequence[int] | None = None,
    wall: str = "faces",
    tolerance: float = 1e-6,
    max_iterations: int = 2000,
    progressbar: bool = True,
) -> Flow:
    """Steady Stokes flow through a segmented volume, and its permeability.

    In the pores μ∇²u = ∇p and ∇·u = 0, with u = 0 on the solid. The permeability is μ times the mean of u over the
    whole volume, divided by the mean fall of p in a unit of length.

    Parameters
    ----------
    volume
        A 3-D array, the path of a file that `measure_pores` reads, or its result.
    axis
        Of the flow: 0, 1 or 2, or "x", "y" or "z", for the array's axes; or "all".
    pore_value
        The label of the pores. By default True in a boolean volume, and otherwise 0.
    periodic
        Whether the volume repeats along all three axes, as generated ones do. If not, it lies between an inlet and
        an outlet at fixed pressures, and its four sides are walls.
    voxel_size
        The side of a voxel. With it, the permeability is in m² and in darcy.
    length_unit
        Of `voxel_size`: "m", which is the default, "cm", "mm", "um" or "nm".
    shape
        Of a raw file that is not a cube of bytes, slowest axis first.
    wall
        "faces" for no slip on the voxels' faces, or "penalised" for volume penalisation. The result's table has the
        permeability by both.
    tolerance
        For the relative residual, and for the difference in flux between cross-sections.
    max_iterations
        After so many, the result says that it has not converged.
    progressbar
        Whether to show progress on standard error.

    Returns
    -------
    Flow
        The permeability and the fields. Its `blocks` and `check` solve parts of the volume and generated ones.

    Examples
    --------
    A slit 32 voxels wide, whose mean velocity is 32² / 12:

    >>> import numpy as np
    >>> import bayescale as bs
    >>> slit = np.zeros((4, 4, 33), int)
    >>> slit[..., 0] = 1
    >>> flow = bs.solve_flow(slit, axis=0, pore_value=0, periodic=True)
    >>> round(flow.permeability / flow.porosity / (32**2 / 12), 3)
    1.002
    """
    names = axis_names(axis)
    settings = checked_settings(periodic, wall, tolerance, max_iterations)
    if isinstance(volume, PoreSpace):
        measured = volume.profiles["porosity"]["x"].length_unit
        if voxel_size is None and measured != "voxel":
            voxel_size = volume.voxel_size
            length_unit = length_unit or measured
        volume = volume.volume
        pore_value = None
    warnings: list[str] = []
    volume = opened(volume, shape, warnings)
    scale = voxel_scale(*voxel_side(volume, voxel_size, length_unit, warnings), warnings)
    pores = flow_mask(volume, pore_value, warnings)

    try:
        with working(progressbar):
            flows = {name: flow_along(pores, AXES.index(name), settings) for name in names}
            table = _table(pores, flows, settings, scale)
    except MemoryError as error:
        raise InputError("There is not enough memory for this flow; crop the volume.") from error
    warnings += findings.convergence_warnings(flows, settings)
    warnings += [findings.no_path_warning(pores, name, periodic) for name in names if not flows[name].has_path]
    warnings += findings.seam_warnings(pores) if periodic else []
    warnings += findings.resolution_warnings(table)
    return Flow(table, warnings, pores, flows, settings, scale, axis_notes(volume))
