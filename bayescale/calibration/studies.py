"""Run seeded replications, keeping each on disk as it finishes so that a study can resume."""

import hashlib
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bayescale.errors import InputError, whole
from bayescale.executors import Failure, run_tasks
from bayescale.folders import user_path
from bayescale.io.files.output import check_writable, write_text
from bayescale.io.files.text import parsing
from bayescale.runtime import Seed, resolve_seed


def _fingerprint(experiment: Any) -> str:
    with np.printoptions(floatmode="unique", threshold=2**62):
        return hashlib.sha256(repr(experiment).encode()).hexdigest()


def saved_seed(checkpoint: str | Path | None, random_seed: Seed) -> int:
    """The seed to use: a study that resumes without one takes its earlier seed."""
    if random_seed is None and checkpoint is not None and (path := user_path(checkpoint) / "study.json").is_file():
        with parsing(path, "a study's record"):
            return int(json.loads(path.read_text())["seed"])
    return resolve_seed(random_seed)


def run_study(
    replicate: Callable[[tuple[int, int]], dict[str, Any]],
    replications: int,
    seed: int,
    executor: Any,
    checkpoint: str | Path | None,
) -> list[dict[str, Any]]:
    """A record for each replication; that of a failed one has the single key "failure"."""
    records: dict[int, dict[str, Any]] = {}
    count = whole("replications", replications)
    folder = None if checkpoint is None else user_path(checkpoint)
    if folder is not None:
        identity = json.dumps({"seed": seed, "design": _fingerprint(replicate)})
        about = folder / "study.json"
        check_writable([about], force=True)
        if about.exists() and about.read_text() != identity:
            raise InputError(f"{folder} holds a study with other settings or another seed; choose another folder.")
        write_text(about, identity)
        for index in range(count):
            if (path := folder / f"{index:06d}.json").exists():
                with parsing(path, "a replication"):
                    records[index] = json.loads(path.read_text())
    missing = [index for index in range(count) if index not in records]

    def finished(position: int, result: Any) -> None:
        nonlocal folder
        index = missing[position]
        records[index] = {"failure": result.reason} if isinstance(result, Failure) else result
        if folder is not None and not isinstance(result, Failure):
            try:
                write_text(folder / f"{index:06d}.json", json.dumps(result))
            except InputError as error:
                warnings.warn(f"The study goes on, but no more of it is kept for resuming: {error}", stacklevel=2)
                folder = None

    run_tasks(replicate, [(seed, index) for index in missing], executor, "Replications", finished)
    return [records[index] for index in range(count)]
