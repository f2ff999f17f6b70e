"""The conductance between the two ends of a lattice of conductors.

A narrow lattice is reduced by the star-mesh transform, which is Gaussian elimination with no subtraction, and so is
exact at any contrast. SciPy's banded solver would do the same work, but it holds the interpreter lock, and so one core.
A wide lattice is solved by algebraic multigrid.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayescale.errors import InputError
from bayescale.kernels.jit import jitted

WIDEST_BAND = 256  # nodes in a cross-section; elimination costs its square for each node, and multigrid about this
_TOLERANCE = 1e-10  # of the residual
_MOST_ITERATIONS = 500
_BALANCE = 1e-4  # of the flow, by which what enters may differ from what leaves


class Networks(NamedTuple):
    """Many of one shape. The nodes are numbered as in an array, and the first axis has the greatest stride."""

    strides: np.ndarray  #: from a node to its next neighbour along each axis
    bonds: np.ndarray  #: (networks, axes, nodes): the conductance to that neighbour, or 0 if there is none
    inlet: np.ndarray  #: (networks, nodes): the conductance to the end at which the head is 1
    outlet: np.ndarray  #: and to that at which it is 0


@jitted
def _star_mesh(strides: np.ndarray, bonds: np.ndarray, inlet: np.ndarray, outlet: np.ndarray) -> np.ndarray:
    """Each node in turn is replaced by bonds between its neighbours. That changes `inlet` and `outlet`."""
    networks, nodes = inlet.shape
    band = strides[0]
    between_ends = np.zeros(networks)
    # A ring of the next nodes. Entry j of a row is the conductance that was added to the node j + 1 further on.
    added = np.zeros((band + 1, band))
    own = np.zeros(band)
    for network in range(networks):
        row = 0
        for node in range(nodes):
            for j in range(band):
                own[j] = added[row, j]
                added[row, j] = 0.0
            for axis in range(len(strides)):
                own[strides[axis] - 1] += bonds[network, axis, node]
            to_inlet = inlet[network, node]
            to_outlet = outlet[network, node]
            total = to_inlet + to_outlet
            for j in range(band):
                total += own[j]
            between_ends[network] += to_inlet / total * to_outlet
            row = 0 if row == band else row + 1
            other = row
            for j in range(min(band, nodes - node - 1)):
                share = own[j] / total
                inlet[network, node + j + 1] += share * to_inlet
                outlet[network, node + j + 1] += share * to_outlet
                after = np.uint64(j + 1)  # unsigned indices spare a test for negative ones
                for k in range(np.uint64(band - j - 1)):
                    added[other, k] += share * own[after + k]
                other = 0 if other == band else other + 1
    return between_ends


def _by_multigrid(strides: np.ndarray, bonds: np.ndarray, inlet: np.ndarray, outlet: np.ndarray) -> float:
    """Of one network."""
    import pyamg

    nodes = len(inlet)
    upper = sparse.csr_array((nodes, nodes))
    for stride, along in zip(strides, bonds, strict=True):
        upper += sparse.diags_array(along[: nodes - stride], offsets=stride, shape=(nodes, nodes))
    between = upper + upper.T
    matrix = sparse.csr_array(sparse.diags_array(between.sum(1) + inlet + outlet) - between)
    solver = pyamg.ruge_stuben_solver(matrix, CF=("RS", {"second_pass": True}))
    head = solver.solve(inlet, tol=_TOLERANCE, maxiter=_MOST_ITERATIONS, accel="cg")
    leaving = float(outlet @ head)
    if not abs(inlet @ (1 - head) - leaving) <= _BALANCE * leaving:
        raise InputError(
            "The flow through a block did not converge, since its conductivities differ too widely; raise the least "
            "of them, or take smaller blocks."
        )
    return leaving


def conductances(networks: Networks) -> np.ndarray:
    """The flow through each under a unit difference of head. It spoils their `inlet` and `outlet`."""
    strides, *arrays = networks
    if strides[0] <= WIDEST_BAND:
        return np.asarray(_star_mesh(*networks))
    return np.array([_by_multigrid(strides, *one) for one in zip(*arrays, strict=True)])
