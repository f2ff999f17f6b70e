"""From the values at the points within each cell to the cell's own."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayescale.darcy.blocks import HARMONIC, flow_conductivities
from bayescale.darcy.face_powers import face_powers, second_order_terms
from bayescale.errors import InputError
from bayescale.prediction.cells.quadrature import Group, Quadrature, lattice_counts
from bayescale.theory.tool import SampleCurve, rock_of

ARITHMETIC = "arithmetic"
GEOMETRIC = "geometric"
FLOW = "flow"
#: How each is named in a sentence.
AVERAGES = {
    ARITHMETIC: "arithmetic mean",
    GEOMETRIC: "geometric mean",
    "harmonic": "harmonic mean",
    FLOW: "conductivity for Darcy flow",
}
_GREATEST_LOG = 300.0  # in size, so that a wild draw can be exponentiated, inverted and summed
_MODES = 8000  # cosines, that stand for all those within a cell
_TABULATED_LAGS = 200
_SHORTEST_LAG = 1e-3  # of a cell's shortest side; its finest lattice is coarser


def not_positive(name: str, average: str, what: str) -> InputError:
    return InputError(
        f"{what} of {name} are 0 or less, but the {AVERAGES[average]} needs positive ones. Fit them with "
        '--transform log; or if they are logarithms already, begin their name with "ln ".'
    )


def _semivariance(curve: SampleCurve, nugget: float, edges: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """At `lags` that are counted in a cell's `edges`, which are in the variogram's metric."""
    lengths = np.linalg.norm(lags @ edges, axis=-1)
    shortest = _SHORTEST_LAG * np.linalg.norm(edges, axis=1).min()
    knots = np.linspace(np.log(shortest), np.log(max(lengths.max(), 2 * shortest)), _TABULATED_LAGS)
    gamma = np.interp(np.log(np.maximum(lengths, shortest)), knots, curve.continuous(knots))
    return np.where(lengths > 0, gamma + nugget, 0.0)


def _powers_of_faces(group: Group, edges: np.ndarray, curve: SampleCurve, rock: bool) -> list[float]:
    """For a typical one of the group's cells, whose `edges` are these."""
    if len(edges) == 1:
        return [HARMONIC]
    isotropic = curve.frame.isotropic(edges)
    semivariance = partial(_semivariance, curve, 0.0 if rock else float(rock_of(curve).nugget), isotropic)
    sides = np.linalg.norm(edges, axis=1)
    (modes,) = lattice_counts(np.linalg.norm(isotropic, axis=1)[None], _MODES)
    wanted = second_order_terms(np.maximum(modes, 2 * np.array(group.counts)).tolist(), sides, semivariance)
    return face_powers(group.counts, sides, semivariance, wanted)


class Averager:
    """For flow, `flow_axes` has the local axis of each direction that is wanted, or None for one that the data lack."""

    def __init__(
        self,
        average: str,
        flow_axes: Sequence[int | None],
        points: Quadrature,
        edges: np.ndarray,
        curve: SampleCurve,
        rock: bool,
    ) -> None:
        self._average = average
        self._flow_axes = flow_axes
        self._points = points
        self._firsts = np.flatnonzero(np.diff(points.owners, prepend=-1))
        self._sides = np.linalg.norm(edges, axis=2)
        self._powers = []
        for group in points.groups if average == FLOW else ():
            self._powers.append(_powers_of_faces(group, np.median(edges[group.cells], 0), curve, rock))

    def _mean(self, values: np.ndarray) -> np.ndarray:
        means = np.empty((len(values), len(self._firsts)))
        means[:, self._points.owners[self._firsts]] = np.add.reduceat(values * self._points.weights, self._firsts, 1)
        return means

    def _by_flow(self, k: np.ndarray) -> np.ndarray:
        """Of one draw, shaped (flow axes, cells)."""
        along_axes = np.empty(self._sides.T.shape)
        for group, powers in zip(self._points.groups, self._powers, strict=True):
            sides = self._sides[group.cells].T[..., None]
            widths = [np.repeat(side / count, count, 1) for side, count in zip(sides, group.counts, strict=True)]
            blocks = k[group.points].reshape(-1, *group.counts)
            along_axes[:, group.cells] = flow_conductivities(blocks, widths, powers)
        # Where the field does not vary along an axis, flow along it runs through parallel tubes.
        return np.array([self._mean(k[None])[0] if axis is None else along_axes[axis] for axis in self._flow_axes])

    def of_values(self, values: np.ndarray) -> np.ndarray:
        """From (draws, points) to (draws, flow axes or 1, cells)."""
        if self._average == FLOW:
            return np.array([self._by_flow(draw) for draw in values])
        if self._average == GEOMETRIC:
            return np.asarray(np.exp(self._mean(np.log(values)))[:, None])
        return (self._mean(values) if self._average == ARITHMETIC else 1 / self._mean(1 / values))[:, None]

    def of_logarithms(self, logarithms: np.ndarray) -> np.ndarray:
        """Likewise, from the logarithms of the values to those of their averages. It spoils what it is given."""
        if self._average == GEOMETRIC:
            return self._mean(logarithms)[:, None]
        np.clip(logarithms, -_GREATEST_LOG, _GREATEST_LOG, out=logarithms)
        return np.asarray(np.log(self.of_values(np.exp(logarithms, out=logarithms))))
