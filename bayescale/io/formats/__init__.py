"""One module for each file format. A file goes to the first that recognises it."""

from pathlib import Path

from bayescale.io.formats import delimited, geoeas, las, netcdf, npy, raw, tiff, xlsx
from bayescale.io.source import File, Format, Parts, ReadOptions, VolumeFormat
from bayescale.io.table import Table
from bayescale.io.text import existing_file

#: The binary formats come first, because asking for a file's text refuses one that has none.
FORMATS: tuple[Format, ...] = (npy, netcdf, xlsx, las, geoeas, delimited)
VOLUME_FORMATS: tuple[VolumeFormat, ...] = (npy, tiff, raw)


def open_file(source: str | Path, options: ReadOptions) -> Table | Parts:
    file = File(existing_file(source))
    reader = next(reader for reader in FORMATS if reader.recognises(file))
    return reader.read(file, options)
