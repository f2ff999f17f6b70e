"""The bytes of a table or of a grid in each format, written by other libraries or from the format's definition."""

import gzip
import io

import h5py
import lasio
import numpy as np
import pandas as pd
import scipy.io
import tifffile
import xarray as xr


def table(seed, n=40):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "Depth": 1000 + 0.25 * np.arange(n),
            "Phi": rng.uniform(0.01, 0.4, n).round(5),
            "GR": rng.uniform(20, 90, n).round(2),
        }
    )


def saved(function, *arguments, **named):
    function(stream := io.BytesIO(), *arguments, **named)
    return stream.getvalue()


def rows(array, header=""):
    return header.encode() + saved(np.savetxt, array)


def cells(frame, separator=" ", **options):
    return frame.to_csv(sep=separator, header=False, index=False, **options)


def las_text(frame, **options):
    las = lasio.LASFile()
    for name in frame:
        las.append_curve(name, frame[name].to_numpy(), unit="m" if name == "Depth" else "v/v")
    las.write(stream := io.StringIO(), **options)
    return stream.getvalue()


def las_head(version="3.0", delimiter="SPACE", stop=""):
    return f"~Version\nVERS. {version} :\nWRAP. NO :\nDLM. {delimiter} :\n~Well\nSTOP.m {stop} :\nNULL. -999.25 :\n"


def las_set(frame, kind=None, separator=" ", unit="m"):
    curves = "".join(f"{name}.{unit * (name == 'Depth')} :\n" for name in frame)
    titles = ("Curve", "A") if kind is None else (f"{kind}_Definition", f"{kind}_Data | {kind}_Definition")
    return f"~{titles[0]}\n{curves}~{titles[1]}\n{cells(frame, separator)}"


def las_3(frame):
    tops = pd.DataFrame({"Depth": [1.0, 2.0], "Name": ["Upper sand", "Shale"]})
    return las_head(delimiter="COMMA") + las_set(tops, "Tops", ",") + las_set(frame, "Core", ",")


def gef(frame, header="", separator=" ", end=""):
    columns = "".join(f"#COLUMNINFO= {k}, m, {name}, {k}\n" for k, name in enumerate(frame, 1))
    body = cells(frame, separator).replace("\n", f"{end}\n")
    return f"#GEFID= 1, 1, 0\n#COLUMN= {frame.shape[1]}\n{columns}{header}#EOH=\n{body}"


def excel(frame):
    frame.to_excel(stream := io.BytesIO(), startrow=1)
    return stream.getvalue()


def esri(grid, header="xllcorner 100\nyllcorner 200\ncellsize 25\n"):
    """`grid` starts in the south, and the file in the north."""
    return rows(grid[::-1], f"ncols {grid.shape[1]}\nnrows {len(grid)}\n{header}")


def surfer(grid):
    height, width = grid.shape
    return rows(grid, f"DSAA\n{width} {height}\n100 {75 + 25 * width}\n200 {175 + 25 * height}\n0 1\n")


def grdecl(grid):
    head = f"-- a comment / with a slash\nSPECGRID\n{len(grid)} {grid.shape[1]} 1 1 F /\nPORO\n"
    return rows(grid.T, head) + b"/\n"


def geotiff(grid, *tags, **options):
    """Cells of 25, with the corner at (100, 500)."""
    place = [(33550, "d", 3, (25.0, 25.0, 0.0)), (33922, "d", 6, (0.0, 0.0, 0.0, 100.0, 500.0, 0.0))]
    return saved(tifffile.imwrite, grid[::-1], extratags=[*place, *tags], **options)


def matlab_7_3(grid):
    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        file.create_dataset("k", data=grid.T).attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(512) + stream.getvalue()[512:]


LOGS = {
    "plain.csv": lambda f: f.to_csv().encode(),
    "european.csv": lambda f: f.to_csv(sep=";", decimal=",", index=False).encode("utf-8-sig"),
    "windows.txt": lambda f: ("Bohrung Süd\r\n\r\n" + f.to_csv(sep="\t", index=False, lineterminator="\r\n")).encode(
        "utf-16"
    ),
    "shuffled.csv.gz": lambda f: gzip.compress(f.sample(frac=1, random_state=0).to_csv(index=False).encode()),
    "spaces.dat": lambda f: ("# exported\n" + f.to_string(index=False)).encode(),
    "two.las": lambda f: las_text(f, version=2.0).encode(),
    "wrapped.las": lambda f: las_text(f[::-1], version=1.2, wrap=True).encode("cp1252"),
    "three.las": lambda f: las_3(f).encode(),
    "runs.las": lambda f: (las_head("2.0") + las_set(f[:15]) + las_set(f[15:])).encode(),
    "cone.gef": lambda f: gef(f, "#COLUMNSEPARATOR= ;\n#RECORDSEPARATOR= !\n", ";", ";!").encode(),
    "book.xlsx": excel,
    "geoeas.dat": lambda f: rows(f, "Title\n3\nDepth\nPhi\nGR\n"),
}
GRIDS = {
    "matrix.txt": rows,
    "labelled.csv": lambda g: pd.DataFrame(g).to_csv(float_format="%.17e").encode(),
    "grid.npy": lambda g: saved(np.save, g),
    "grid.npz": lambda g: saved(np.savez_compressed, k=g),
    "grid.nc": lambda g: bytes(xr.DataArray(g, dims=("x", "y"), name="k").to_netcdf(engine="h5netcdf")),
    "grid.sgems": lambda g: rows(g.ravel("F"), "9 12 1\n1\nk\n"),
    "long.csv": lambda g: xr.DataArray(g, dims=("x", "y"), name="k").to_dataframe().to_csv().encode(),
    "esri.asc": esri,
    "surfer.grd": surfer,
    "grid.grdecl": grdecl,
    "plain.tif": lambda g: saved(tifffile.imwrite, g),
    "lzw.tif": lambda g: geotiff(g, compression="lzw", predictor=3),
    "five.mat": lambda g: saved(scipy.io.savemat, {"k": g}),
    "seven.mat": matlab_7_3,
}
