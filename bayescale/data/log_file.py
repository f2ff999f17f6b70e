"""The rest of the LAS file that a log came from, which a filled copy keeps."""

from typing import NamedTuple

import pandas as pd

#: A mnemonic, a unit, a value and a description.
Entry = tuple[str, str, str, str]


class LogFile(NamedTuple):
    well: list[Entry]
    parameters: list[Entry]
    other: str
    curves: list[Entry]
    rows: pd.DataFrame  #: a column for each curve, with the file's own null codes
    column: int = 0  #: of the curve that was read
