"""Formats that are known but not read. Each is named, with a way to get its data in."""

import re
from typing import NoReturn

from bayescale.errors import InputError
from bayescale.io.source import File, ReadOptions

_AS_CSV = "save the table as CSV"
_AS_GRID = "convert it to a GeoTIFF or an ESRI ASCII grid, with gdal_translate for example"
_UNPACK = "unpack it, or use `bayescale pores` for a volume"
_MARK_LENGTH = 4096  # bytes within which each mark lies

#: How the content starts, what it is, and the way in.
_KNOWN = (
    (rb".{0,16}V1\.00RECORD", "a DLIS file", "export the curves as LAS, or load them with dlisio and pass a DataFrame"),
    (rb"LASF", "a LiDAR point cloud, not a well log", "export x, y and the value as CSV, with laspy for example"),
    (rb"\xd0\xcf\x11\xe0", "an old Excel workbook (xls), or one with a password", "save it as xlsx or CSV"),
    (rb"PK\x03\x04.{0,64}opendocument", "an OpenDocument file", "save it as xlsx or CSV"),
    (rb"PK\x03\x04|7z\xbc\xaf|Rar!|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar", "an archive", _UNPACK),
    (rb"DSBB|DSRB", "a binary Surfer grid", f"save it as a Surfer 6 text grid, or {_AS_GRID}"),
    (rb"EHFA_HEADER", "an ERDAS image", _AS_GRID),
    (rb"PAR1.?\x15|ARROW1", "a Parquet or Arrow table", "load it with pandas and pass the DataFrame"),
    (rb"\0\0\x27\x0a", "a shapefile", f"{_AS_CSV}, with x and y columns"),
    (rb"SQLite format 3", "an SQLite database or a GeoPackage", _AS_CSV),
    (rb"\x0e\x03\x13\x01|CDF\x05", "an HDF4 or CDF-5 file", "convert it to netCDF-4"),
    (rb"\0\0\0\x10[A-Z ]{8}.{4}(INTE|REAL|DOUB|CHAR)", "binary Eclipse output", "export the property as GRDECL text"),
    (rb"RD[XA][23]\n|X\n\0\0\0", "an R data file", "write the table with write.csv"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never opened here", "load it yourself and pass the object"),
    (rb"%PDF-", "a PDF document", f"copy out the numbers and {_AS_CSV}"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", "save its values as a TIFF with one band"),
    (
        rb'\s*("GROUP"\s*,\s*"\w{4}"|"\*\*\w{4}")',
        "an AGS file",
        "convert it to xlsx with python-ags4, then give its group as --sheet, and --value",
    ),
    (rb"\s*<(!(?i:doctype) html|html)", "a web page", f"download the data file itself, or {_AS_CSV}"),
    (
        rb"\s*<(\?xml|[A-Za-z][\w:.-]*[\s>])",
        "an XML file",
        f"{_AS_CSV}, or load it (with pygef for a BRO cone test) and pass a DataFrame",
    ),
    (rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[\s*-?\d', "a JSON file", f"{_AS_CSV}, or load it and pass a DataFrame"),
    (rb"(![^\n]*\n)*@[^\n]*,\s*GRID\s*,", "a ZMAP+ grid", _AS_GRID),
    (rb"# vtk DataFile", "a VTK file", "load it with PyVista and pass the array"),
    # These are read, but not through gzip. A plain one has gone to its own reader by now.
    (rb"\x93NUMPY|\x89HDF|CDF[\x01\x02]|II[*+]\0|MM\0[*+]|MATLAB \d\.\d MAT", "a gzipped binary file", "unpack it"),
)


def _identified(file: File) -> tuple[str, str] | None:
    start = file.start[:_MARK_LENGTH].removeprefix(b"\xef\xbb\xbf")
    return next(((name, way) for mark, name, way in _KNOWN if re.match(mark, start, re.DOTALL)), None)


def recognises(file: File) -> bool:
    return _identified(file) is not None


def read(file: File, options: ReadOptions) -> NoReturn:
    name, way_in = _identified(file) or ("", "")
    raise InputError(f"{file.name} is {name}. That format is not read; {way_in}.")
