"""Pore-scale flow: its speed beside lattice Boltzmann, and the figures of docs/flow.md.

    python tests/benchmarks/flow.py speed|exact|octants|resolution

For `speed`, install poromics and "voids[lbm]" in environments of their own, and name each one's Python in
POROMICS_PYTHON and VOIDS_PYTHON. A peer that is not named is left out.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import header, row, whole_process
from scipy import ndimage
from waits import DATA

import bayescale as bs
from bayescale.pores.flow.paths import crossing_clusters
from bayescale.pores.mask import flow_mask, opened

KETTON = DATA / "pores/ketton.zip"
QUIET = {"progressbar": False}
ACCURACY = 0.01  # a peer's clock stops once its permeability stays this near to its own last value
DRAG_OF_SPHERES = {0.027: 2.008, 0.125: 4.292, 0.343: 15.4, 0.5236: 42.1}  # by solid fraction (Zick and Homsy, 1982)


def ketton_octants():
    pores = flow_mask(opened(KETTON, None, []), 0, [])
    return [pores[tuple(slice(128 * i, 128 * (i + 1)) for i in place)] for place in np.ndindex(2, 2, 2)]


def ours(path, *options, **environment):
    run = whole_process([sys.executable, "-m", "bayescale", "flow", str(path), "--json", *options], **environment)
    return run, json.loads(run.result)


def peer(name, path):
    script = Path(__file__).with_name("lattice_boltzmann.py")
    run = whole_process([os.environ[f"{name.upper()}_PYTHON"], str(script), name, str(path)], TI_ARCH="x64")
    return run, json.loads(run.result.splitlines()[-1])


def speed():
    """Ours is the whole default command, with both walls. The peers are given only the connected pores."""
    header("flow along x", "s", "× ours", "MB", "k, voxel²", "note")
    with tempfile.TemporaryDirectory() as folder:
        octant = ketton_octants()[0]
        np.save(path := Path(folder) / "octant.npy", octant)
        np.save(connected := Path(folder) / "connected.npy", crossing_clusters(octant, 0, False) > 0)
        first, found = ours(path, NUMBA_CACHE_DIR=folder)
        again, _ = ours(path, NUMBA_CACHE_DIR=folder)

        def line(label, seconds, run, permeability, note):
            row(label, f"{seconds:.0f}", f"{seconds / first.seconds:.1f}", f"{run.megabytes:.0f}", permeability, note)

        line("128³, first run", first.seconds, first, f"{found['permeability']:.4g}", "compiles")
        line("128³, repeat", again.seconds, again, f"{found['permeability']:.4g}", "")
        if "POROMICS_PYTHON" in os.environ:
            run, found = peer("poromics", connected)
            seconds, permeability = np.array(found["trace"]).T
            last_astray = np.flatnonzero(np.abs(permeability / permeability[-1] - 1) > ACCURACY)[-1]
            line("poromics, to 1%", seconds[last_astray], run, f"{permeability[last_astray]:.4g}", "")
            note = f"{found['steps']:,} steps" + ", and not settled" * (not found["settled"])
            line("poromics, to its own tolerance", seconds[-1], run, f"{permeability[-1]:.4g}", note)
        if "VOIDS_PYTHON" in os.environ:
            run, found = peer("voids", connected)
            note = f"{found['least_steps']:,} steps of {found['step']:.2f} s; not run to the end"
            line("voids, at the least", found["step"] * found["least_steps"], run, "", note)
    whole, found = ours(KETTON)
    line("256³", whole.seconds, whole, f"{found['permeability']:.4g}", "")


def sphere_array(side, solid_fraction):
    """The pores, and their exact permeability."""
    radius = side * (3 * solid_fraction / (4 * np.pi)) ** (1 / 3)
    pores = ((np.indices((side,) * 3) + 0.5 - side / 2) ** 2).sum(0) > radius**2
    return pores, side**3 / (6 * np.pi * radius * DRAG_OF_SPHERES[solid_fraction])


def channel(side, walls):
    """A slit with one wall, or a duct with two."""
    pores = np.pad(np.ones((1, side, side), bool), [(0, 0), (0, 1), (0, walls - 1)])
    return pores, pores.mean() * side**2 * (1 / 12 if walls == 1 else 0.0351443)


def exact():
    cases = {"slit": lambda side: channel(side, 1), "square duct": lambda side: channel(side, 2)}
    cases |= {f"spheres, {c}": lambda side, c=c: sphere_array(side, c) for c in DRAG_OF_SPHERES}
    sides = (16, 32, 64)
    header("error in %: faces / penalised (estimate)", *sides)
    for name, case in cases.items():
        cells = []
        for pores, truth in map(case, sides):
            found = bs.solve_flow(pores, periodic=True, **QUIET).table.iloc[0]
            faces, penalised = (100 * (found[wall] / truth - 1) for wall in ("faces", "penalised"))
            cells.append(f"{faces:+.2f} / {penalised:+.1f} ({100 * found.resolution_error:.2f})")
        row(name, *cells)


def octants():
    """The image's publishers solved each octant after a median filter, which their porosities show."""
    columns = ["faces", "penalised", "connected_porosity", "tortuosity", "resolution_error", "throat_width"]
    for name, width in (("as it is", 1), ("after a 3³ median filter", 3)):
        header(f"octant, {name}", "axis", *columns)
        found = []
        for number, octant in enumerate(ketton_octants()):
            table = bs.solve_flow(ndimage.median_filter(octant, width), "all", tolerance=1e-3, **QUIET).table
            assert table.converged.all()
            found += list(table[columns].to_numpy())
            for axis, values in table[columns].iterrows():
                row(number, axis, *(f"{value:.6g}" for value in values))
        for summary in (np.mean, np.min, np.max):
            row(summary.__name__, "", *(f"{value:.4g}" for value in summary(found, 0)))


def resolution(seed=5, side=32, finer=4):
    """One smooth surface in coarse voxels and in fine ones; and the coarse voxels split, steps and all."""
    header("kernel, voxels", "porosity", "throat", "estimate", "against finer voxels", "against split voxels")
    rng = np.random.default_rng(seed)
    for width in (1, 1.5, 2.5, 4):
        for porosity in (0.25, 0.35, 0.5):
            smooth = ndimage.gaussian_filter(rng.standard_normal((finer * side,) * 3), finer * width, mode="wrap")
            level = np.quantile(smooth, porosity)
            centres = (slice(finer // 2, None, finer),) * 3
            pores = ndimage.uniform_filter(smooth, 2, mode="wrap")[centres] < level
            coarse = bs.solve_flow(pores, periodic=True, **QUIET)
            if coarse.permeability > 0:
                others = smooth < level, np.kron(pores, np.ones((finer,) * 3, bool))
                fine = [bs.solve_flow(one, periodic=True, tolerance=0.01, **QUIET).permeability for one in others]
                shares = coarse.resolution_error, *(1 - np.array(fine) / finer**2 / coarse.permeability)
                row(width, porosity, f"{coarse.table.throat_width.iloc[0]:.1f}", *(f"{one:.0%}" for one in shares))


if __name__ == "__main__":
    for study in sys.argv[1:] or ["speed"]:
        {"speed": speed, "exact": exact, "octants": octants, "resolution": resolution}[study]()
