"""A solved flow, and what can be asked of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescale.data.field import Field
from bayescale.display import Result, Section, plain
from bayescale.errors import InputError
from bayescale.folders import user_path
from bayescale.io.files.output import check_writable
from bayescale.pores.flow.along import AxisFlow, Settings
from bayescale.pores.flow.blocks import Blocks, solve_blocks
from bayescale.pores.flow.check import FlowCheck, check_generator
from bayescale.pores.flow.files import PER_UNIT_DRIVE, write_fields
from bayescale.pores.flow.units import DARCY, Scale
from bayescale.pores.mask import AXES, axis_name, solved_axis
from bayescale.runtime import Seed

_WALL_WORDS = {"faces": "no slip on the voxels' faces", "penalised": "volume penalisation"}


@dataclass(repr=False)
class Flow(Result):
    """The outcome of `solve_flow`. With `axis="all"`, what belongs to an axis is an array over x, y and z.

    Attributes
    ----------
    permeability
        Along the axis, in `unit`. It is 0 if no path crosses the volume.
    unit
        "voxel²", or "m²" if the voxel size was given.
    darcy
        The permeability in darcy, or None without a voxel size.
    tensor
        Of a periodic volume, and otherwise None. Entry (i, j) is the flow along i that a gradient along j drives;
        the column of an axis that was not solved is NaN.
    porosity
        Of the whole volume.
    connected_porosity
        The share of the volume in pores that lead across it.
    tortuosity
        The mean speed over the mean velocity along the axis.
    resolution_error
        An estimate of the share of the permeability that is an excess owed to the size of the voxels.
    converged
        Whether the residual and the flux met the tolerance along every axis.
    table
        A row for each axis: all of these, the permeability by both treatments of the wall, the width of the
        throats in voxels, and the solver's figures.
    """

    table: pd.DataFrame
    warnings: list[str]
    _pores: np.ndarray
    _flows: dict[str, AxisFlow]
    _settings: Settings
    _scale: Scale
    _notes: list[str]

    def _column(self, name: str) -> Any:
        values = self.table[name].to_numpy(float, copy=True)
        return values if len(values) > 1 else float(values[0])

    @property
    def permeability(self) -> Any:
        return self._column("permeability")

    @property
    def unit(self) -> str:
        return self._scale.area_unit

    @property
    def darcy(self) -> Any:
        return self.permeability / DARCY if self._scale.is_physical else None

    @property
    def tensor(self) -> np.ndarray | None:
        if not self._settings.periodic:
            return None
        tensor = np.full((3, 3), np.nan)
        for name, flow in self._flows.items():
            axis = AXES.index(name)
            tensor[:, axis] = flow.velocities.sum(1) / self._pores.size * self._scale.side**2
            tensor[axis, axis] = self.table.permeability[name]
        return tensor

    @property
    def porosity(self) -> float:
        return int(np.count_nonzero(self._pores)) / self._pores.size

    @property
    def connected_porosity(self) -> Any:
        return self._column("connected_porosity")

    @property
    def tortuosity(self) -> Any:
        return self._column("tortuosity")

    @property
    def resolution_error(self) -> Any:
        return self._column("resolution_error")

    @property
    def converged(self) -> bool:
        return bool(self.table.converged.all())

    def _flowing(self, axis: int | str | None) -> tuple[str, AxisFlow]:
        """By default, the first axis that has a path."""
        name = solved_axis(axis, sorted(self._flows, key=lambda name: not self._flows[name].has_path))
        if not self._flows[name].has_path:
            raise InputError(f"No path crosses the volume along {name}, so nothing flows; solve another axis.")
        return name, self._flows[name]

    def _field(self, flow: AxisFlow, values: np.ndarray, name: str, unit: str) -> Field:
        return Field(
            flow.on_grid(values),
            self._scale.step,
            name=name,
            unit=unit,
            length_unit=self._scale.length_unit,
            notes=(PER_UNIT_DRIVE, "The solid is missing, and so are pores that do not lead across the volume."),
            warnings=() if self.converged else ("The flow has not converged.",),
            origin=(self._scale.step / 2,) * 3,
        )

    def velocity(self, component: int | str | None = None, axis: int | str | None = None) -> Field:
        """One component of the velocity at the voxels' centres, for a unit viscosity and mean pressure gradient.

        Parameters
        ----------
        component
            "x", "y" or "z", or 0 to 2. By default, that along the flow.
        axis
            Of the flow, where all three were solved; by default the first that has a path.

        Returns
        -------
        Field
            In the unit of the permeability. It is missing outside the connected pores.
        """
        name, flow = self._flowing(axis)
        name = name if component is None else axis_name(component)
        return self._field(flow, flow.velocities[AXES.index(name)] * self._scale.side**2, f"velocity_{name}", self.unit)

    def pressure(self, axis: int | str | None = None) -> Field:
        """The pressure over its mean gradient, which is a length: that of the volume at the inlet, and 0 at the outlet.

        Parameters
        ----------
        axis
            As in `velocity`.

        Returns
        -------
        Field
            It is missing outside the connected pores.
        """
        _, flow = self._flowing(axis)
        return self._field(flow, flow.pressures * self._scale.side, "pressure", self._scale.unit)

    def flux(self, axis: int | str | None = None) -> np.ndarray:
        """The integral of the velocity over each plane of voxel faces across the flow.

        Parameters
        ----------
        axis
            Of the flow, where all three were solved; x by default.

        Returns
        -------
        numpy.ndarray
            From the inlet to the outlet. Each is the permeability times the area of the section, to the tolerance.
        """
        return self._flows[solved_axis(axis, list(self._flows))].flux * self._scale.side**4

    def blocks(
        self, sizes: int | Sequence[int] | None = None, *, executor: Any = None, progressbar: bool = True
    ) -> Blocks:
        """Tile the volume with cubes, and solve each between an inlet and an outlet, along the same axes.

        Parameters
        ----------
        sizes
            The cubes' sides in voxels; by default a half, a quarter and an eighth of the shortest side, down to 8.
            The tiling starts at the first voxel, and what is left over at the far ends is not used.
        executor
            As in `calibrate`.
        progressbar
            Whether to show progress on standard error.

        Returns
        -------
        Blocks
            Their permeabilities, as a table and as a `Field`.
        """
        whole_volume = self.table.permeability.to_dict()
        return solve_blocks(self._pores, sizes, whole_volume, self._settings, self._scale, executor, progressbar)

    def check(
        self,
        inverse: Any,
        realizations: int = 39,
        *,
        executor: Any = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> FlowCheck:
        """Solve the same flow in volumes drawn from the posterior of the generator.

        Parameters
        ----------
        inverse
            The result of `fit_pores` for this rock.
        realizations
            How many volumes. With 39, a rock outside them all has a p-value of 0.05.
        executor
            As in `calibrate`. Each worker needs the memory of one flow.
        random_seed
            A whole number or a NumPy generator. The same seed gives the same result.
        progressbar
            Whether to show progress on standard error.

        Returns
        -------
        FlowCheck
            Their permeability beside the rock's.
        """
        rock = self.table, self._pores.shape, self._settings, self._scale
        return check_generator(inverse, *rock, realizations, executor, random_seed, progressbar)

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write the velocity, the pressure and the pores in one file, whole or not at all.

        Parameters
        ----------
        path
            Ending in .nc (netCDF, from which `read` takes each field), or .vtk (for ParaView).
        force
            Whether to replace an existing file.
        """
        check_writable([user_path(path)], force)
        facts = {f"permeability_{axis}": value for axis, value in self.table.permeability.items()}
        facts |= {"boundaries": self._boundaries(), "warnings": "\n".join(self.warnings)}
        write_fields(user_path(path), self._pores, self._flows, self._scale, facts)

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale flow --json` prints.
        """
        names = "permeability", "unit", "darcy", "tensor", "porosity", "connected_porosity", "tortuosity"
        found = {name: getattr(self, name) for name in (*names, "resolution_error", "converged")}
        given = {"shape": self._pores.shape, **self._settings._asdict()}
        return plain(found | given | {"axes": self.table, "notes": self._notes, "warnings": self.warnings})

    def _boundaries(self) -> str:
        ends = "Periodic" if self._settings.periodic else "From an inlet to an outlet, with sealed sides"
        return f"{ends}; {_WALL_WORDS[self._settings.wall]}."

    def _sections(self) -> list[Section]:
        size = f" of {self._scale.step:g} {self._scale.length_unit}" if self._scale.is_physical else ""
        text = f"{' × '.join(map(str, self._pores.shape))} voxels{size}. Porosity {self.porosity:.4f}."
        main = self.table[["permeability", "connected_porosity", "tortuosity"]].copy()
        if self._scale.is_physical:
            main.insert(1, "darcy", self.darcy)
        sections: list[Section] = [
            ("Pore space", "\n".join([text, self._boundaries(), *self._notes])),
            (f"Permeability ({self.unit})", main),
        ]
        if self._settings.periodic:
            tensor = pd.DataFrame(self.tensor, pd.Index(AXES, name="flow"), list(AXES))[list(self._flows)]
            sections.append(("Tensor (a column for each axis of the gradient)", tensor))
        walls = self.table[["faces", "penalised", "wall_difference", "resolution_error", "throat_width"]]
        solver = self.table[["iterations", "residual", "flux_error", "converged"]]
        flowing = self.table.connected_porosity > 0
        return [
            *sections,
            ("Walls and resolution (the difference and the error are shares; throats in voxels)", walls[flowing]),
            (f"Solver (tolerance {self._settings.tolerance:g})", solver[flowing]),
        ]
