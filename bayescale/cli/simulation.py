"""Commands that simulate: simulate and calibrate."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import bayescale as bs
from bayescale.cli import options
from bayescale.cli.means import MeanOptions, averaging
from bayescale.cli.options import (
    VARIOGRAM_NAMES,
    Lags,
    Prior,
    Scheduler,
    Seed,
    Workers,
    number_or_text,
    numbers,
    reading,
    segment_length,
    sharing,
    span,
)
from bayescale.cli.output import Output, writing
from bayescale.errors import InputError, choice, whole

Options = dict[str, Any]
Points = Annotated[int | None, typer.Option(help="Scatter this many points in a box of that shape.")]


def _variogram(names: str, of_bands: Options, of_classical: Options, step: float, shared: Options) -> Any:
    """The sum of those that are named. `of_classical` has the text of the options with a number for each of those."""
    from bayescale.model.variograms import SINGLE_SCALE, VARIOGRAMS

    structures = [choice("variogram", name.strip(), VARIOGRAMS) for name in names.split("+")]
    count = sum(name in SINGLE_SCALE for name in structures)
    columns = {}
    for name, default in (("sill", 1.0), ("length", 10 * step), ("nu", 1.5)):
        given = numbers(f"--{name}", of_classical[name])
        wanted = structures.count("matern") if name == "nu" else count
        if given is not None and len(given) != wanted:
            raise InputError(f"--{name} has {len(given)} number(s), but --variogram {names} takes {wanted}.")
        columns[name] = iter(given or [default] * wanted)
    parts = []
    for name in structures:
        own = ("sill", "length", *["nu"] * (name == "matern")) if name in SINGLE_SCALE else ()
        parts.append(VARIOGRAMS[name].public(of_bands | {key: next(columns[key]) for key in own}))
    return sum(parts[1:], replace(parts[0], **shared))  # type: ignore[type-var]


@sharing(output=writing)
def simulate(
    output: Output,
    variogram: Annotated[str, typer.Option(help=f"{VARIOGRAM_NAMES}, or several joined by +.")] = "tpv-gaussian",
    A: Annotated[float, typer.Option("--A", "--B", help="The coefficient: A of a TPV, B of a power law.")] = 1.0,
    H: Annotated[float, typer.Option("--H", help="The Hurst exponent.")] = 0.3,
    lambda_l: Annotated[float | None, typer.Option(help="One step by default.")] = None,
    lambda_u: Annotated[float | None, typer.Option(help="100 steps by default.")] = None,
    sill: Annotated[str | None, typer.Option(help="Of each classical variogram, with commas; 1 by default.")] = None,
    length: Annotated[str | None, typer.Option(help="Likewise; 10 steps by default.")] = None,
    nu: Annotated[str | None, typer.Option(help="Likewise, Matérn's smoothness; 1.5 by default.")] = None,
    nugget: float = 0.0,
    anisotropy: Annotated[str | None, typer.Option(help="The lengths along y and z, over that along x.")] = None,
    angles: Annotated[str | None, typer.Option(help="Degrees from x toward y; in 3-D, two more.")] = None,
    family: Annotated[str, typer.Option(help="gaussian, nln or stable.")] = "gaussian",
    alpha: float | None = None,
    segment: Annotated[str | None, typer.Option(help="Values that share one W; by default a realization.")] = None,
    lambda_w: Annotated[float | None, typer.Option(help="In place of --segment, the memory of a log's W.")] = None,
    tool: Annotated[float | None, typer.Option(help="Record a log with a response of this length.")] = None,
    shape: Annotated[str, typer.Option(help="N, or NX,NY, or NX,NY,NZ.")] = "4096",
    spacing: str = "1",
    points: Points = None,
    realizations: int = 1,
    mean: Annotated[
        float, typer.Option(parser=number_or_text, metavar="NUMBER", help='Or arithmetic on x, y and z: "10 + 0.02*x".')
    ] = 0.0,
    noise: Annotated[bool, typer.Option("--noise", help="Write the increments (tfGn).")] = False,
    seed: Seed = None,
) -> None:
    """Write a simulated field to simulated.csv in --out, or to --out itself if that ends in .csv."""
    import numpy as np

    from bayescale.data.limits import within_limit
    from bayescale.display import describe_data
    from bayescale.io.files.output import check_writable, long_table, write_csv
    from bayescale.runtime import resolve_seed

    seed = resolve_seed(seed)
    path = output.one_file(["csv"]) or (output.folder or Path()) / "simulated.csv"
    check_writable([path], output.force)
    where: Options = {"shape": numbers("--shape", shape, int), "spacing": numbers("--spacing", spacing)}
    step = where["spacing"][0]
    frame = {"anisotropy": numbers("--anisotropy", anisotropy), "angles": numbers("--angles", angles)}
    shared = {"nugget": nugget} | {name: tuple(given or ()) for name, given in frame.items()}
    of_bands = {"A": A, "B": A, "H": H, "lambda_l": step if lambda_l is None else lambda_l}
    of_bands["lambda_u"] = 100 * step if lambda_u is None else lambda_u
    model = _variogram(variogram, of_bands, {"sill": sill, "length": length, "nu": nu}, step, shared)
    if points is not None:
        total = whole("--points", points, 2) * whole("--realizations", realizations)
        within_limit("values", total, "The simulation", "ask for fewer")
        where = {
            "coords": np.random.default_rng([seed, 1]).random((points, len(where["shape"]))) * where["shape"] * step
        }
    law: Options = {"family": family, "alpha": alpha, "segment": segment_length(segment), "mean": mean, "noise": noise}
    data = bs.simulate(model, **where, **law, lambda_w=lambda_w, tool=tool, realizations=realizations, random_seed=seed)
    write_csv(path, long_table(data))
    facts = data.describe() | {"file": str(path), "seed": seed}
    replace(output, folder=None).show(f"{describe_data(facts)}\nWritten to {path}, with seed {seed}.", facts)


@sharing(source=reading, about=averaging, output=writing)
def calibrate(
    source: Options,
    about: MeanOptions,
    output: Output,
    like: Annotated[Path | None, typer.Option(metavar="FILE", help="Data or a saved fit, to study its design.")] = None,
    study: Annotated[str, typer.Option(help="coverage, choice or tails.")] = "coverage",
    variogram: Annotated[str | None, typer.Option(help=f"{VARIOGRAM_NAMES}, or two joined by +.")] = None,
    family: Annotated[str | None, typer.Option(help="gaussian, nln or stable.")] = None,
    likelihood: Annotated[str, typer.Option(help="lags, field or auto.")] = "auto",
    lags: Lags = None,
    tool: options.Tool = "auto",
    prior: Prior = None,
    default_priors: Annotated[bool, typer.Option("--default-priors", help="Fit with fit's own priors.")] = False,
    points: Points = None,
    gaps: Annotated[float, typer.Option(help="The share of values that are missing.")] = 0.0,
    realizations: int = 1,
    segment: Annotated[str, typer.Option(help="Of the generator: a number, or 'realization'.")] = "32",
    true_family: Annotated[str | None, typer.Option(help="Generate from this family instead.")] = None,
    distortion: Annotated[
        str | None,
        typer.Option(
            help="skewed, censored, filter, trend, cut, realistic, box, triangle, lagging, filtered-noise, resampled."
        ),
    ] = None,
    replications: int = 200,
    draws: Annotated[int, typer.Option(help="For each of a replication's two chains.")] = 250,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
) -> None:
    """Measure by simulation how often the intervals hold the truth. With --out, a stopped study resumes.

    Without --like, the design is --shape: 4096 values along a log by default.
    """
    from bayescale.calibration.studies import saved_seed
    from bayescale.executors import connected
    from bayescale.io.files.text import existing_file
    from bayescale.saving.storage import is_saved_fit

    output.check("calibration")
    checkpoint = output.folder and output.folder / "replications"
    seed = saved_seed(checkpoint, seed)
    fitted = None
    model: Options = {"variogram": variogram, "family": family, "likelihood": likelihood, "lags": span("--lags", lags)}
    model["tool"] = number_or_text(tool)
    design: Options = {"points": points, "gaps": gaps, "realizations": realizations, "segment": segment_length(segment)}
    if like is None:
        design["shape"] = source.pop("shape") or 4096
        if any(source.values()) or about.files:
            raise InputError("The reading options need a file; give it with --like.")
        model |= {"mean": about.formula, "tops": about.with_tops(bs.Field([0.0, 1.0]), source)[1]}
    elif is_saved_fit(existing_file(like)):
        about.refuse(like)
        fitted = bs.load(like)
    else:
        data, mean = about.opened(like, source)
        fitted = bs.fit(data, **{key: v for key, v in model.items() if v}, **mean, random_seed=seed)
        model = {}
    model |= {"priors": options.priors(prior), "default_priors": default_priors, "true_family": true_family}
    run: Options = {"replications": replications, "draws": draws, "checkpoint": checkpoint, "random_seed": seed}
    with connected(scheduler, workers) as executor:
        result = bs.calibrate(fitted, study=study, **model, **design, distortion=distortion, **run, executor=executor)
    output.deliver("calibration", result)
