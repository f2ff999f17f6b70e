"""Flow and transport by other means than the package's: MODFLOW 6, a plain sparse solve, and particle tracking."""

import flopy
import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse.linalg import spsolve


def simulation(folder, **dis):
    """A steady model in metres and days, with a DIS package, or a DISV one if it is given `vertices`."""
    sim = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    flopy.mf6.ModflowTdis(sim, time_units="days")
    flopy.mf6.ModflowIms(sim, inner_dvclose=1e-10, outer_dvclose=1e-9, inner_maximum=2000, rcloserecord=1e-9)
    model = flopy.mf6.ModflowGwf(sim, modelname="site", save_flows=True)
    package = flopy.mf6.ModflowGwfdisv if "vertices" in dis else flopy.mf6.ModflowGwfdis
    package(model, **{"length_units": "meters"} | dis)
    flopy.mf6.ModflowGwfic(model, strt=0.5)
    flopy.mf6.ModflowGwfoc(model, budget_filerecord="site.cbc", saverecord=[("BUDGET", "ALL")])
    return sim, model


def write_block(folder, k, widths, axis):
    """`k` is (layers, rows, columns). The heads are fixed on the two faces, through the half cells beside them."""
    layers, rows, columns = k.shape
    bottoms = -np.cumsum(widths[0])
    grid = {"nlay": layers, "nrow": rows, "ncol": columns, "delc": widths[1], "delr": widths[2]}
    sim, model = simulation(folder, **grid, top=0.0, botm=bottoms)
    flopy.mf6.ModflowGwfnpf(model, k=k)
    sides = np.meshgrid(*widths, indexing="ij")
    conductance = 2 * k * np.prod(sides, 0) / sides[axis] ** 2
    ends = []
    for head, end in ((1.0, 0), (0.0, k.shape[axis] - 1)):
        ends += [(cell, head, conductance[cell]) for cell in np.ndindex(k.shape) if cell[axis] == end]
    flopy.mf6.ModflowGwfghb(model, stress_period_data=ends)
    sim.write_simulation(silent=True)
    return sim, model


def conductivity_from_budget(model, widths, axis):
    flows = model.output.budget().get_data(text="GHB")[0]["q"]
    lengths = np.array([one.sum() for one in widths])
    return flows[flows > 0].sum() * lengths[axis] ** 2 / lengths.prod()


def by_modflow(folder, k, widths, axis):
    sim, model = write_block(folder, k, widths, axis)
    assert sim.run_simulation(silent=True)[0]
    return conductivity_from_budget(model, widths, axis)


def face_flows(k):
    """Through unit cells, under a unit gradient along the first axis. For each axis, on all the faces across it."""
    numbers = np.arange(k.size).reshape(k.shape)
    ends = np.zeros((2, *k.shape))
    ends[0, 0], ends[1, -1] = 2 * k[0], 2 * k[-1]
    between = sparse.csr_array((k.size, k.size))
    faces = []
    for axis in range(k.ndim):
        low, high = np.delete(numbers, -1, axis), np.delete(numbers, 0, axis)
        faces.append(2 / (1 / k.flat[low] + 1 / k.flat[high]))
        between += sparse.csr_array((faces[-1].ravel(), (low.ravel(), high.ravel())), (k.size, k.size))
    between += between.T
    matrix = sparse.csr_matrix(sparse.diags(between.sum(1) + ends.sum(0).ravel()) - between)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    source = len(k) * ends[0].ravel()
    if k.size < 30_000:
        head = spsolve(matrix, source).reshape(k.shape)
    else:
        head = pyamg.smoothed_aggregation_solver(matrix).solve(source, tol=1e-9, accel="cg").reshape(k.shape)
    flows = []
    for axis, face in enumerate(faces):
        flows.append(np.pad(-face * np.diff(head, axis=axis), [(int(a == axis),) * 2 for a in range(k.ndim)]))
    flows[0][0], flows[0][-1] = 2 * k[0] * (len(k) - head[0]), 2 * k[-1] * head[-1]
    return flows


def tracked(flows, starts, duration, steps):
    """How far each particle has gone along the first axis after each step, with Pollock's velocities."""

    def velocity(places):
        cells = np.clip(places.astype(int), 0, np.array(flows[0].shape) - np.eye(len(flows), dtype=int)[0] - 1)
        found = []
        for axis, flow in enumerate(flows):
            behind, ahead = flow[*cells.T], flow[*(cells + np.eye(len(flows), dtype=int)[axis]).T]
            found.append(behind + (ahead - behind) * (places - cells)[:, axis])
        return np.transpose(found)

    places = starts
    travelled = []
    for _ in range(steps):
        places = places + duration / steps * velocity(places + duration / steps / 2 * velocity(places))
        travelled.append((places - starts)[:, 0])
    return np.array(travelled)


def tracked_dispersivities(log_k, margin, distances, rng, particles=4000):
    """Half the growth of the variance of the displacements, between each two distances. It starts `margin` inside."""
    flows = face_flows(np.exp(log_k))
    speed = flows[0][0].mean()
    distances = np.array(distances)
    inner = np.array(log_k.shape) - margin
    inner[0] -= 2 * distances[-1]  # so that the fastest stay inside
    starts = rng.uniform(margin, inner, (particles, log_k.ndim))
    travelled = tracked(flows, starts, distances[-1] / speed, 4 * distances[-1])[4 * distances - 1]
    return np.diff(np.mean((travelled - distances[:, None]) ** 2, 1)) / np.diff(distances) / 2
