"""The longitudinal macrodispersivity, for each draw of the covariance of ln K."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescale.darcy.dispersion import Bands
from bayescale.data.axes import xyz_order
from bayescale.data.field import Field
from bayescale.display import Result, Section, plain
from bayescale.errors import InputError, choice
from bayescale.findings import Finding, as_rows, warnings_of
from bayescale.model.fitted import Fitted
from bayescale.prediction.statistics.process import Covariance
from bayescale.prediction.statistics.table import Posterior, process_posterior
from bayescale.runtime import progress, thread_map

_GREATEST_VARIANCE = 1.0  # of ln K: the usual limit of first-order theory
_DISTANCES = np.geomspace(0.01, 100, 13)  # by default, in the data's extent along the flow
_MOST_DISTANCES = 200
_LIMIT = 100  # times the longest lag with any covariance: a distance at which the dispersivity has stopped growing
TOTAL = "total"
TO_ADD = "to_add"


class Dispersivity(Result):
    """The longitudinal macrodispersivity against the distance travelled. `Fit.dispersivity` makes it.

    Attributes
    ----------
    table
        By `distance`, its `median`, `q05` and `q95`. The last distance is infinite, for the limit. With a size of cell,
        the same three with `to_add_` before them are the part that such cells leave out.
    draws
        An `xarray.Dataset` of the `total` and any `to_add`, over `draw` and `distance`.
    notes
        What it is of.
    findings
        What to know before quoting it, as data.
    warnings
        The texts of those.
    """

    def __init__(self, draws: xr.Dataset, unit: str, notes: list[str], findings: list[Finding]) -> None:
        self.draws = draws
        self.notes = notes
        self.findings = findings
        self.warnings: list[str] = warnings_of(findings)
        self._unit = unit
        self.table = pd.DataFrame(index=draws["distance"].to_index())
        for part, values in draws.items():
            prefix = "" if part == TOTAL else f"{part}_"
            columns = [prefix + name for name in ("median", "q05", "q95")]
            self.table[columns] = np.quantile(values, [0.5, 0.05, 0.95], 0, method="hazen").T

    def to_dict(self) -> dict[str, Any]:
        """The result in the types that JSON has.

        Returns
        -------
        dict
            What `bayescale dispersivity --json` prints. The infinite distance is None.
        """
        about = {"notes": self.notes, "findings": as_rows(self.findings), "warnings": self.warnings}
        return plain({"unit": self._unit, "table": self.table} | about)

    def _sections(self) -> list[Section]:
        title = "Longitudinal macrodispersivity" + f" ({self._unit})" * bool(self._unit)
        return [(title, self.table.rename(index={np.inf: "limit"})), ("Notes", "\n".join(self.notes))]


def _lengths(name: str, given: Any, count: int | None = None) -> np.ndarray:
    try:
        lengths = np.array(given, float, ndmin=1)
        lengths = lengths if count is None else np.broadcast_to(lengths, count)
    except (TypeError, ValueError):
        lengths = np.zeros(1)
    if lengths.ndim > 1 or not 0 < len(lengths) <= _MOST_DISTANCES or not (np.isfinite(lengths) & (lengths > 0)).all():
        many = f"up to {_MOST_DISTANCES} lengths above 0" if count is None else f"one length above 0, or {count}"
        raise InputError(f"{name} is {given!r}; give {many}.")
    return lengths


def _direction(data: Field, along: Any) -> tuple[np.ndarray, str]:
    """A unit vector, and its name."""
    if along is None or isinstance(along, str):
        name = data.axes[xyz_order(data._axes)[0]] if along is None else choice("axis", along, data.axes)
        return np.eye(data.dim)[data.axes.index(name)], name
    try:
        vector = np.array(along, float).reshape(data.dim)
    except (TypeError, ValueError):
        vector = np.zeros(data.dim)
    if not 0 < np.linalg.norm(vector) < np.inf:
        raise InputError(f"along is {along!r}; give the name of an axis, or a vector in {', '.join(data.axes)}.")
    return vector / np.linalg.norm(vector), f"({', '.join(f'{part:g}' for part in vector)})"


def checked_request(data: Field, distances: Any, cell: Any, along: Any) -> tuple[Any, Any, np.ndarray, str]:
    """Every check that needs no fit. Gives the distances and the cell's sides, or None; and the `_direction`."""
    if data._transform != "log":
        raise InputError(
            f"Dispersivity follows from the logarithm of conductivity, and these are {data.name}; fit them with "
            '--transform log. If they are natural logarithms already, begin their name with "ln ".'
        )
    if data.dim == 1:
        raise InputError("A single line of data has no lengths across the flow; fit a map, a section or a volume.")
    distances = None if distances is None else np.unique(_lengths("distances", distances))
    return distances, None if cell is None else _lengths("cell", cell, data.dim), *_direction(data, along)


def _of_draw(distances: np.ndarray, sides: np.ndarray | None, direction: np.ndarray, one: Covariance) -> np.ndarray:
    """The total, and with `sides` the part to add; at the distances, and then in the limit."""
    bands = Bands(one.frame.matrix(len(direction)), direction, one.lags, one.values)
    distances = np.r_[distances, _LIMIT * one.lags[-1] / np.linalg.norm(one.frame.isotropic(direction))]
    total = bands.dispersivity(distances)
    return total[None] if sides is None else np.array([total, np.maximum(bands.left_out(distances, sides), 0)])


def _findings(posterior: Posterior, variances: np.ndarray, limits: np.ndarray) -> Iterator[Finding]:
    median = np.median(variances)
    if median > _GREATEST_VARIANCE:
        size = f"{median:.2g}" if np.isfinite(median) else "infinite under a stable W"
        yield Finding(
            "beyond_first_order",
            f"The variance of ln K is {size}, and first-order theory holds up to about {_GREATEST_VARIANCE:g}. "
            "Take these as an order of magnitude, and track particles through conditional fields instead.",
        )
    if posterior.doubt(pd.Series(limits, name="dispersivity")):
        yield Finding(
            "open_dispersivity",
            "The data hardly fix the longest scales of ln K, so the total rests on their prior, the more so the "
            "farther the water travels. The part that cells leave out does not.",
        )


def dispersivity_of(
    fitted: Fitted, distances: Any, cell: Sequence[float] | None, along: Any, seed: int
) -> Dispersivity:
    """As `Fit.dispersivity`."""
    data = fitted.data
    distances, sides, direction, name = checked_request(data, distances, cell, along)
    if distances is None:
        extent = fitted.prepared.samples.extents @ np.abs(direction)
        distances = np.array([float(f"{distance:.2g}") for distance in extent * _DISTANCES])
    with progress("The dispersivity", 2) as advance:
        posterior = process_posterior(fitted, seed)
        if posterior is None:
            raise InputError("A power variogram has an infinite dispersivity; fit with --variogram tpv-exponential.")
        advance(1)
        covariances = posterior.draws["covariance"]
        found = np.array(thread_map(partial(_of_draw, distances, sides, direction), covariances))
    parts = {part: (("draw", "distance"), found[:, k]) for k, part in enumerate((TOTAL, TO_ADD)[: found.shape[1]])}
    notes = [
        f"It is for steady flow that is uniform on average, along {name}, in {data.dim} dimensions. It is first "
        "order in the variance of ln K, and leaves out the dispersion of the pores."
    ]
    if sides is not None:
        size = f"{' × '.join(f'{side:g}' for side in sides)} {data.length_unit}".strip()
        notes.append(f"to_add is the part for a model whose cells of {size} each hold the average of a draw.")
    if fitted.model.mean.varies:
        notes.append("It is of the field about its mean, whose terms a model must hold itself.")
    # A stable W has no mean, which the nodes behind a covariance cannot show.
    variances = np.where(np.isinf(posterior.draws["variance"]), np.inf, [one.variance for one in covariances])
    findings = [*_findings(posterior, variances, found[:, 0, -1]), *fitted.findings_on_predictions()]
    draws = xr.Dataset(parts, {"distance": np.r_[distances, np.inf]})
    return Dispersivity(draws, data.length_unit, notes, findings)
