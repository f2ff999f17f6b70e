"""Run the benchmarks, and print the tables of docs/performance.md.

    pip install ".[bench]" && python tests/benchmarks/run.py [CASE ...]

Each case has a process of its own, with no compilation cache, so that its first call and its memory are its own.
"""

import os
import subprocess
import sys

import conditioning
import growth
import sizes
import waits
from measure import header

PEERS = ["line", "posterior", "scattered", "stable", "structure", "binned", "grid", "pores"]
TABLES = {
    "small": waits.small_data,
    "log": waits.a_log,
    "sizes": sizes.full_size,
    "growth": growth.growth,
    "draws": conditioning.speed,
    "million": conditioning.memory,
}

if __name__ == "__main__":
    wanted = sys.argv[1:] or [*PEERS, *TABLES]
    if set(wanted) & set(PEERS):
        header("work", "peer", "ours, ms", "peer, ms", "ratio", "target", "first call, s", "MB", "difference")
    for case in wanted:
        if case in PEERS:
            environment = os.environ | {"BAYESCALE_CACHE": "", "PYTHONPATH": os.pathsep.join(sys.path)}
            subprocess.run([sys.executable, "-c", f"import peers; peers.{case}()"], env=environment, check=True)
        else:
            TABLES[case]()
