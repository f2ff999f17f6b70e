"""The grid of a MODFLOW 6 model, from flopy, as cells in the axes of the data."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from bayescale.data.axes import DOWNWARD, TIME, map_pair, slots
from bayescale.data.field import Field
from bayescale.data.limits import within_limit
from bayescale.data.projection import parsed_crs
from bayescale.data.units import factor
from bayescale.errors import InputError
from bayescale.io.files.text import existing_file, parsing
from bayescale.io.writers.modflow import ModelArrays
from bayescale.prediction.cells.geometry import Cells, boxes

SIMULATION_FILE = "mfsim.nam"
_LENGTH_UNITS = {1: "ft", 2: "m", 3: "cm"}  # by flopy's `lenuni`
_VERTICAL = 2  # among x, y and z


class ModelCells(NamedTuple):
    cells: Cells  #: all of them, in the model's order. For the fit of a map, those of one layer
    is_active: np.ndarray  #: for each of those
    sizes: dict[str, int]
    outlines: np.ndarray | None  #: of one layer's, in the data's axes, if those make a map
    arrays: ModelArrays
    notes: list[str]
    warnings: list[str]


def is_model(at: Any) -> bool:
    """Whether it is a simulation, its name file, a model or a grid. flopy need not be imported to tell."""
    if isinstance(at, str | Path):
        return Path(at).suffix.lower() == ".nam"
    return any(kind.__module__.startswith("flopy.") for kind in type(at).__mro__)


def opened_model(at: Any) -> Any:
    """The flow model, if `at` is a simulation or its name file."""
    if isinstance(at, str | Path):
        path = existing_file(at)
        try:
            import flopy
        except ModuleNotFoundError as error:
            raise InputError("A MODFLOW 6 model needs flopy; install it with `pip install flopy`.") from error
        if path.name.lower() != SIMULATION_FILE:
            raise InputError(f"{path.name} is no simulation's name file; give the {SIMULATION_FILE} of MODFLOW 6.")
        with parsing(path, "a MODFLOW 6 simulation"):
            at = flopy.mf6.MFSimulation.load(sim_ws=path.parent, verbosity_level=0, load_only=["dis", "disv", "npf"])
    if not hasattr(at, "get_model"):
        return at
    models = [model for model in map(at.get_model, at.model_names) if model.model_type.startswith("gwf")]
    if len(models) != 1:
        raise InputError(f"The simulation has {len(models)} flow models; in Python, give one of them to predict.")
    return models[0]


def _grid_of(model: Any) -> Any:
    grid = getattr(model, "modelgrid", model)
    is_known = getattr(grid, "grid_type", None) in ("structured", "vertex")
    if not is_known or getattr(model, "version", "mf6") != "mf6" or not grid.is_valid:
        raise InputError(
            "Only a MODFLOW 6 model with a DIS or DISV package can be predicted on; give one, or its grid."
        )
    return grid


def _length_warnings(data: Field, grid: Any) -> list[str]:
    if data._reference.projection is not None or any(axis.role == TIME for axis in data._axes):
        raise InputError(
            "The data are placed in degrees or in time, and a model in lengths; give them the model's x and y."
        )
    if data.crs and grid.crs is not None and parsed_crs(grid.crs.to_string()) != parsed_crs(data.crs):
        raise InputError(
            f"The model is in {grid.crs.name}, and the data in {parsed_crs(data.crs).name}; fit them in the model's."
        )
    of_model = _LENGTH_UNITS.get(grid.lenuni, "")
    of_data = data.length_unit
    if of_model and of_data and factor(of_data, of_model) != 1:
        raise InputError(
            f"The model's lengths are in {of_model}, and the data's in {of_data}; convert the data's coordinates to "
            f"{of_model}, and fit them again."
        )
    if bool(of_model) == bool(of_data):
        return []
    silent = "The data name" if of_model else "The model names"
    return [f"{silent} no unit of length, so the model and the data are both taken to be in {of_model or of_data}."]


def _option_warnings(model: Any) -> list[str]:
    """Of those under which the model would read the arrays as something else."""
    npf = getattr(model, "npf", None)
    if npf is None:
        return []
    found = [name.upper() for name in ("k22overk", "k33overk") if getattr(npf, name).get_data()]
    found += [name.upper() for name in ("angle1", "angle2", "angle3") if getattr(npf, name).has_data()]
    if not found:
        return []
    return [
        f"The model's NPF package has {' and '.join(found)}, but the draws are conductivities, and lie along the "
        "grid's own axes. Take that out before the model reads them."
    ]


def _plan(grid: Any) -> np.ndarray:
    """The outlines of one layer's cells, in the grid's own x and y."""
    if grid.grid_type == "structured":
        x, y = np.meshgrid(*grid.xyedges)
        return np.asarray(shapely.box(x[1:, :-1], y[1:, :-1], x[:-1, 1:], y[:-1, 1:]).ravel())
    corners = np.column_stack(grid.get_local_coords(*np.transpose(grid.verts)))
    outlines = np.array([shapely.Polygon(corners[numbers]) for numbers in grid.iverts], object)
    broken = np.flatnonzero(~shapely.is_valid(outlines))
    if len(broken):
        reason = shapely.is_valid_reason(outlines[broken[0]])
        raise InputError(f"Cell {broken[0] + 1} of the model is broken ({reason}); mend the order of its vertices.")
    return outlines


def _frame(data: Field, grid: Any) -> tuple[np.ndarray, np.ndarray]:
    """The model's own axes and its origin, in x, y and z as the data count them."""
    x, y = grid.get_coords(np.array([0.0, 1.0, 0.0]), np.array([0.0, 0.0, 1.0]))
    pair = map_pair(data._axes)
    if pair and data._reference.turn is not None:
        x, y = data._reference.turn.to_grid(x, y)
    if len({0, 1} & set(slots(data._axes))) == 1 and grid.angrot:
        raise InputError("The fit is of a section or a line, and the model is turned on the map; set its angrot to 0.")
    is_depth = any(axis.role in DOWNWARD for axis in data._axes)
    turn = np.diag([1.0, 1.0, -1.0 if is_depth else 1.0])
    turn[:2, :2] = np.c_[x[1:] - x[0], y[1:] - y[0]]
    return turn, np.array([x[0], y[0], 0.0])


def _layers(grid: Any, is_active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The elevation of each cell's middle, and its thickness."""
    if grid.top is None or grid.botm is None:
        raise InputError("The model's grid has no top or no bottoms, which a fit with depths needs; give it both.")
    surfaces = np.reshape(grid.top_botm, (len(is_active) + 1, -1)).astype(float)
    thicknesses = surfaces[:-1] - surfaces[1:]
    if count := np.count_nonzero(is_active & ~(thicknesses > 0)):
        raise InputError(f"{count:,} active cell(s) have no thickness; mend their bottoms, or set their idomain to -1.")
    return (surfaces[1:] + thicknesses / 2).ravel(), thicknesses.ravel()


def cells_of_model(data: Field, at: Any) -> ModelCells:
    model = opened_model(at)
    grid = _grid_of(model)
    warnings = _length_warnings(data, grid) + _option_warnings(model)
    layers = grid.nlay or 1
    sizes = {"row": grid.nrow, "column": grid.ncol} if grid.grid_type == "structured" else {"cell": grid.ncpl}
    places = slots(data._axes)
    within_limit("positions", float(grid.ncpl) * (layers if _VERTICAL in places else 1), "The model", "predict a part")
    plan = _plan(grid)
    in_layers = np.ones((layers, len(plan)), bool) if grid.idomain is None else grid.idomain.reshape(layers, -1) > 0
    if not in_layers.any():
        raise InputError("Every cell of the model is inactive; mend its idomain.")

    notes = []
    if _VERTICAL in places:
        middles, thicknesses = _layers(grid, in_layers)
        is_active = in_layers.ravel()
        sizes = {"layer": layers} | sizes
    else:
        middles, thicknesses = np.zeros(len(plan)), np.ones(len(plan))
        is_active = in_layers.any(0)
        notes += ["The fit has no depths, so one array stands for each layer of the model."] * (layers > 1)
    if lacking := [name for slot, name in enumerate("xy") if slot not in places]:
        notes.append(
            f"The data do not extend along {' or '.join(lacking)}, so the rock is taken not to change that way."
        )
    in_space = boxes(np.outer(middles, [0, 0, 1]), np.outer(thicknesses, [0, 0, 1]))
    in_space = in_space.with_outlines(np.tile(plan, len(middles) // len(plan)), (0, 1))
    turn, origin = _frame(data, grid)
    if turn[_VERTICAL, _VERTICAL] < 0:
        notes.append("The model has elevations and the data depths, so an elevation is taken as minus the depth.")

    cells = Cells(in_space.centres[:, places], in_space.sides[:, places], turn[np.ix_(places, places)], origin[places])
    outlines = None
    if {0, 1} <= set(places):
        cells = cells._replace(outlines=in_space.outlines, plane=(places.index(0), places.index(1)))
        outlines = shapely.transform(plan, lambda corners: corners @ turn[:2, :2] + origin[:2])
    time_unit = str(model.modeltime.time_units) if hasattr(model, "simulation") else ""
    arrays = ModelArrays(in_layers, _LENGTH_UNITS.get(grid.lenuni, ""), time_unit)
    return ModelCells(cells, is_active, sizes, outlines, arrays, notes, warnings)
