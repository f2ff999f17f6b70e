"""The sizes that the package accepts. They are checked before anything is allocated."""

from bayescale.errors import InputError

LIMITS = {
    "bytes": 2 * 2**30,  # of a file, packed or unpacked
    "values": 50_000_000,
    "drawn values": 500_000_000,  # draws times positions: 2 GB in single precision
    "positions": 5_000_000,  # of a prediction, whose neighbours take about 300 bytes each
    "cells": 500_000,  # of a prediction of averages, each of which takes several positions
    "cells in a block": 10_000_000,  # of a Darcy flow, in which each takes about 1 kB
    "files": 100_000,  # of single draws, in one folder
    "pairs": 50_000_000_000,
    "voxels": 2**29,
    "voxels to solve": 2**27,  # for a flow: 512³, whose distances to the solid would take about 7 GB
    "pore voxels": 10_000_000,  # of a flow, in which each takes about 1.5 kB
}


def within_limit(kind: str, count: float, what: str, remedy: str) -> None:
    if count > LIMITS[kind]:
        raise InputError(f"{what} has {count:,.0f} {kind}, past the limit of {LIMITS[kind]:,}; {remedy}.")
