"""The wait that users feel, and how it grows with the data. Run as a script, it is one measured process."""

import json
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import cost, header, row, whole_process

DATA = Path(os.environ.get("BAYESCALE_TEST_DATA", Path(__file__).parents[3] / "shared/data"))
TEXAS = ["fit", str(DATA / "logs/42303347740000.las"), "--value", "NPHI", "--seed", "1"]
FILES = {
    "Herten transmissivity, a grid": "grids/herten_transmissivity.gz --spacing 0.05 --transform log",
    "Dammam transmissivity, 2-D points": "points/Dammam_T_values.csv --transform log",
    "Volve core plugs, irregular depths": "points/15_9-19A-CORE.csv --value CKHG --transform log",
    "Borden conductivity, 3-D points": "points/Borden_K_values.csv --transform log",
}
STAGES = ("import", "ML", "simulation", "compilation", "sampling")


def wait(repeats=3):
    header("`bayescale fit`, Texas log", "s", "× import", "target", "MB", *STAGES, "other")
    imports, runs = [], []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as cache:
            imports.append(whole_process([sys.executable, "-c", "import pymc, arviz, jax, numpyro"]).seconds)
            runs.append([whole_process([sys.executable, __file__, "stages"], BAYESCALE_CACHE=cache) for _ in range(2)])
    row("`import pymc, arviz, jax, numpyro`", f"{np.median(imports):.1f}", "1", *[""] * 8)
    for label, target, costs in zip(("first run", "repeat"), (4, 3), zip(*runs, strict=True), strict=True):
        middle = sorted(costs)[repeats // 2]
        stages = json.loads(middle.result.splitlines()[-1])
        parts = (f"{part:.1f}" for part in (*stages, middle.seconds - sum(stages)))
        row(
            label,
            f"{middle.seconds:.1f}",
            f"{middle.seconds / np.median(imports):.1f}",
            target,
            f"{middle.megabytes:.0f}",
            *parts,
        )


def _stages():
    """Seconds of import, ML, simulation, compilation and sampling. Each instant counts once."""
    started = time.time()
    from bayescale.cli.main import prepare_process, run

    prepare_process()
    import jax
    import numpyro  # noqa: F401

    import bayescale as bs
    from bayescale.runtime import stage_spans

    _ = bs.fit, bs.read
    spans = [("import", started, time.time())]
    jax.monitoring.register_event_time_span_listener(lambda event, start, end, **_: spans.append((event, start, end)))
    stage_spans.set(spans)
    assert run(TEXAS) == 0
    clock = np.arange(started, time.time(), 0.001)
    stage = np.full(len(clock), "other", object)
    # Stages nest, so the inner ones come last.
    words = {"import": "import", "ML": "Fitting|Tabulating", "sampling": "Sampling"}
    for name, pattern in (words | {"simulation": "Simulating|Checking the", "compilation": "compile"}).items():
        for _, start, end in (span for span in spans if re.search(pattern, span[0])):
            stage[(start <= clock) & (clock < end)] = name
    print(json.dumps([np.count_nonzero(stage == name) / 1000 for name in STAGES]))


def files():
    header("data", "values", "likelihood", "s", "greatest R-hat", "least ESS", "divergent")
    for label, line in FILES.items():
        path, *options = line.split()
        command = [sys.executable, "-m", "bayescale", "fit", str(DATA / path), *options, "--seed", "1", "--json"]
        run = whole_process(command, BAYESCALE_CACHE="")
        found = json.loads(run.result)
        posterior = found["posterior"].values()
        row(
            label,
            f"{found['data']['n']:,}",
            found["model"]["likelihood"],
            f"{run.seconds:.0f}",
            f"{max(one['r_hat'] or 1 for one in posterior):.3f}",
            f"{min(one['ess_bulk'] or np.inf for one in posterior):.0f}",
            f"{found['divergences'] / found['draws']:.1%}",
        )


def growth():
    header("values", "read CSV: s, MB", "lag fit: s, MB", "field fit: s, MB", "Gaussian gradient, µs")
    for n in (10**3, 10**4, 10**5, 10**6):
        row(
            f"{n:,}",
            *(
                whole_process([sys.executable, __file__, work, str(n)]).result.strip()
                for work in ("read", "lags", "field", "gradient")
            ),
        )
    row(f"{10**7:,}", whole_process([sys.executable, __file__, "read", str(10**7)]).result.strip(), "", "", "")
    header("large work", "s, MB")
    for label, work in (
        ("all pairs of 100,000 scattered points", "pairs"),
        ("a 256 × 256 × 2048 pore space, measured", "volume"),
    ):
        row(label, whole_process([sys.executable, __file__, work, "0"]).result.strip())


def _one(work, n):
    import bayescale as bs
    from bayescale.runtime import working

    rng = np.random.default_rng(0)
    data = (
        bs.Field(rng.standard_normal(n).cumsum())
        if work == "read"
        else n and bs.simulate(bs.TPV(1.0, 0.3, 1.0, 100.0), n, random_seed=1)
    )
    if work == "gradient":
        from measure import seconds_each
        from peers import our_logp

        (gradient := our_logp(data, np.array([1.0, 0.25, 1.0, 100.0, 0.01])))()
        with working(False):
            return print(f"{np.median([seconds_each(gradient) for _ in range(5)]) * 1e6:.0f}")
    with tempfile.TemporaryDirectory() as folder:
        if work == "read":
            Path(folder, "log.csv").write_text(
                "depth,k\n" + "\n".join(map("{},{:.4f}".format, range(n), data.values.tolist()))
            )
        _ = bs.read, bs.fit
        found = cost(
            {
                "read": lambda: bs.read(Path(folder, "log.csv")),
                "pairs": lambda: bs.structure_functions(
                    bs.Field(rng.random(10**5), coords=rng.random((10**5, 2))), bins=np.linspace(0, 1.5, 21)
                ),
                "volume": lambda: bs.measure_pores(
                    bs.generate_pores((256, 256, 2048), 0.025, threshold=0.45, random_seed=1)
                ),
            }.get(work, lambda: bs.fit(data, "tpv-gaussian", "gaussian", work, random_seed=1))
        )
    return print(f"{found.seconds:.2g}, {found.megabytes:.0f}")


if __name__ == "__main__":
    _stages() if sys.argv[1] == "stages" else _one(sys.argv[1], int(sys.argv[2]))
