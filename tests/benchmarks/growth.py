"""How time and memory grow with the data. Run as a script, it is one measured process."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import cost, header, row, whole_process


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
    _one(sys.argv[1], int(sys.argv[2]))
