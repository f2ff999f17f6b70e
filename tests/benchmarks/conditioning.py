"""Conditional draws beside GSTools and gstlearn, and the memory that a million cells take."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import cost, header, row, whole_process

import bayescale as bs

QUIET = {"random_seed": 1, "progressbar": False}
DRAWS = 100
SIDE = 256
LENGTH = 30.0
#: So narrow a range of modes is an exponential variogram, which every peer has.
EXPONENTIAL = {"A": 1000.0, "H": 0.0, "lambda_l": LENGTH, "lambda_u": LENGTH * 1.001}


def by_gstools(data):
    import gstools

    model = gstools.Exponential(dim=2, var=1.0, len_scale=LENGTH)
    field = gstools.CondSRF(gstools.krige.Ordinary(model, data.coords.T, data.values))
    field.set_pos([np.arange(float(SIDE))] * 2, "structured")
    return np.array([field(seed=seed) for seed in range(DRAWS)])


def by_gstlearn(data, neighbours):
    import gstlearn as gl

    gl.defineDefaultSpace(gl.ESpaceType.RN, 2)
    points = gl.Db()
    points["x"], points["y"] = data.coords.T.copy()
    points["z"] = data.values.copy()
    points.setLocators(["x", "y"], gl.ELoc.X)
    points.setLocator("z", gl.ELoc.Z)
    model = gl.Model.createFromParam(gl.ECov.EXPONENTIAL, range=LENGTH, sill=1.0, flagRange=False)
    model.setDriftIRF(0)
    grid = gl.DbGrid.create([SIDE, SIDE])
    search = gl.NeighMoving.create(nmaxi=neighbours, radius=1e3) if neighbours else gl.NeighUnique.create()
    assert gl.simtub(points, grid, model, search, nbsimu=DRAWS, seed=1, nbtuba=100) == 0
    return np.asarray(grid["Simu*"]).T.reshape(DRAWS, SIDE, SIDE).transpose(0, 2, 1)


def disagreement(ours, theirs):
    """The root mean square difference of the means, in standard deviations. Chance alone gives 0.14."""
    return np.sqrt(np.mean((ours.mean(0) - theirs.mean(0)) ** 2 / ours.var(0)))


def speed():
    coords = np.random.default_rng(0).random((1000, 2)) * SIDE
    variogram = bs.TPV(**EXPONENTIAL, modes="exponential")
    data = bs.simulate(variogram, coords=coords, random_seed=1)
    settings = {"nugget": False, "anisotropy": False}
    fixed = bs.fit(data, "tpv-exponential", "gaussian", priors=EXPONENTIAL, **settings, **QUIET)
    free = bs.fit(data, "tpv-exponential", "nln", **QUIET)
    grid = bs.Field(np.zeros((SIDE, SIDE)))
    fixed.predict(grid, 2, **QUIET)  # compiles
    ours = [cost(lambda fit=fit: fit.predict(grid, DRAWS, **QUIET).draws.to_numpy()) for fit in (fixed, free)]
    peers = {
        "GSTools' CondSRF": lambda: by_gstools(data),
        "gstlearn, 32 neighbours": lambda: by_gstlearn(data, 32),
        "gstlearn, all data": lambda: by_gstlearn(data, 0),
    }
    header("100 draws, 256 × 256", "s", "× ours, fixed", "× ours, with the posterior and W", "added MB", "difference")
    for name, mine in zip(("ours, fixed", "ours, with the posterior and W"), ours, strict=True):
        row(name, f"{mine.seconds:.1f}", "", "", f"{mine.megabytes:.0f}", "")
    for name, peer in peers.items():
        theirs = cost(peer)
        difference = disagreement(ours[0].result, theirs.result)
        assert difference < 0.25, f"{name}: the means differ by {difference:g}"
        ratios = (f"{theirs.seconds / mine.seconds:.1f}×" for mine in ours)
        row(name, f"{theirs.seconds:.1f}", *ratios, f"{theirs.megabytes:.0f}", f"{difference:.2f}")


def memory():
    coords = np.random.default_rng(0).random((10_000, 2)) * 1000
    variogram = bs.TPV(1.0, 0.3, 1.0, 200.0, "exponential")
    data = bs.simulate(variogram, coords=coords, family="nln", alpha=1.5, segment=32, random_seed=1)
    header("`bayescale predict`, 1,000 × 1,000 from 10,000 points, to netCDF", "s", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / "fit.nc"
        bs.fit(data, "tpv-exponential", "nln", "lags", **QUIET).save(saved)
        for draws in (100, 400):
            arguments = f"predict {saved} --grid 1000,1000 --draws {draws} --seed 1 --force --out {folder}/draws.nc"
            spent = whole_process([sys.executable, "-m", "bayescale", *arguments.split()])
            row(f"{draws} draws", f"{spent.seconds:.0f}", f"{spent.megabytes:,.0f}")
