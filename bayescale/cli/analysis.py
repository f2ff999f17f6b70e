"""Commands that look at data: describe, scaling, extremes and pores."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayescale as bs
from bayescale.cli.options import Axis, Draws, File, Lags, Scheduler, Seed, Workers, numbers, reading, sharing, span
from bayescale.cli.output import Json, Output, writing
from bayescale.errors import InputError

Options = dict[str, Any]


@sharing(source=reading)
def describe(source: Options, file: File, as_json: Json = False) -> None:
    """Show what is read from a file."""
    from bayescale.display import describe_data

    facts = bs.read(file, **source).describe()
    text = "\n".join([describe_data(facts), *(f"Warning: {text}" for text in facts["warnings"])])
    Output(None, as_json, False).show(text, facts)


@sharing(source=reading, output=writing)
def scaling(
    source: Options,
    output: Output,
    file: File,
    orders: Annotated[str, typer.Option(help="Positive numbers.")] = "0.5,1,1.5,2,2.5,3",
    lags: Annotated[
        str | None, typer.Option(metavar="MIN:MAX", help="The scaling range; by default the best R².")
    ] = None,
    axis: Annotated[
        str | None, typer.Option(help="The name or number of an axis; several, as x,y; or 'pooled'.")
    ] = None,
    reference: Annotated[float, typer.Option(help="The order that anchors ESS and G-ESS.")] = 1.0,
    ess_lags: Annotated[str, typer.Option(help="range, all, or auto: the range if --lags gives one.")] = "auto",
    gess_order: Annotated[float | None, typer.Option(help="The n of G-ESS; 0.5 by default.")] = None,
    min_width: Annotated[float, typer.Option(help="The least ratio of the range's last lag to its first.")] = 8.0,
    seed: Seed = None,
) -> None:
    """Structure functions, ξ(q), H, regimes, the laws of the increments, and a test of multifractality."""
    output.check("scaling")
    options: Options = {"axis": axis, "reference": reference, "min_width": min_width, "random_seed": seed}
    options |= {"ess_lags": ess_lags, "gess_order": gess_order}
    asked: Any = numbers("--orders", orders), span("--lags", lags)
    output.deliver("scaling", bs.analyze_scaling(bs.read(file, **source), *asked, **options))


@sharing(source=reading, output=writing)
def extremes(
    source: Options,
    output: Output,
    file: File,
    of: Annotated[str, typer.Option(help="increments or values.")] = "increments",
    lags: Annotated[str | None, typer.Option(help="A range MIN:MAX, or a list A,B,C.")] = None,
    quantile: Annotated[float, typer.Option(help="Peaks lie above this quantile.")] = 0.95,
    threshold: Annotated[float | None, typer.Option(help="Or above this value.")] = None,
    axis: Axis = None,
    crossover: Annotated[float | None, typer.Option(help="The lag between two regimes; found by default.")] = None,
    draws: Draws = None,
    seed: Seed = None,
) -> None:
    """Fit generalized Pareto tails to the peaks over a threshold."""
    from bayescale.scaling.series import lags_within

    output.check("extremes")
    data = bs.read(file, **source)
    chosen = lags_within(data, span("--lags", lags), axis) if lags and ":" in lags else numbers("--lags", lags)
    options: Options = {"of": of, "quantile": quantile, "threshold": threshold, "axis": axis, "draws": draws}
    output.deliver("extremes", bs.extremes(data, chosen, **options, crossover=crossover, random_seed=seed))


@sharing(output=writing)
def pores(
    output: Output,
    file: Annotated[Path | None, typer.Argument(help="A segmented volume. Without one, a volume is generated.")] = None,
    size: Annotated[str, typer.Option(help="Voxels a side, or NX,NY,NZ.")] = "256",
    kernel_width: Annotated[str | None, typer.Option(help="As a fraction of the side; or one for each axis.")] = None,
    threshold: Annotated[str | None, typer.Option(help="The level, from 0 to 1.")] = None,
    porosity: Annotated[float | None, typer.Option(help="Or the porosity to reach.")] = None,
    pore_value: Annotated[float | None, typer.Option(help="The label of the pores in the file.")] = None,
    voxel_size: float | None = None,
    length_unit: str = "",
    shape: Annotated[str | None, typer.Option(help="Of a raw file, slowest axis first.")] = None,
    lags: Lags = None,
    infer: Annotated[bool, typer.Option("--infer", help="Also give the posterior of the kernel width.")] = False,
    sweep: Annotated[bool, typer.Option("--sweep", help="Take --kernel-width and --threshold as lists.")] = False,
    realizations: Annotated[int, typer.Option(help="Of each setting in a sweep.")] = 8,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
) -> None:
    """Generate or read a pore space, and measure how its porosity and surface scale."""
    from bayescale.executors import connected
    from bayescale.runtime import resolve_seed

    sizes: Any = numbers("--size", size, int)
    widths = numbers("--kernel-width", kernel_width)
    levels = numbers("--threshold", threshold)
    limits = span("--lags", lags)
    if file is not None and (widths or levels or porosity or sweep):
        raise InputError("A file is measured, not generated; leave out the generator's options, or the file.")
    if sweep:
        output.check("sweep")
        grid: Options = {name: given for name, given in (("kernel_widths", widths), ("thresholds", levels)) if given}
        checkpoint = output.folder and output.folder / "replications"
        grid |= {"realizations": realizations, "lags": limits, "checkpoint": checkpoint}
        with connected(scheduler, workers) as executor:
            output.deliver("sweep", bs.sweep_pores(sizes, **grid, executor=executor, random_seed=seed))
        return

    generated = file is None
    output.check("pores", "profile")
    if generated:
        output.check("volume.npy")
    if infer:
        output.check("inverse")
    seed = resolve_seed(seed)
    source = _generated(sizes, widths, levels, porosity, seed) if generated else file
    scale: Options = {"voxel_size": voxel_size, "length_unit": length_unit, "shape": numbers("--shape", shape, int)}
    result = bs.measure_pores(source, pore_value=pore_value, lags=limits, **scale)
    output.save("pores", result)
    if output.folder:
        with output.saving():
            _save_profiles(output.folder, result, with_volume=generated)
    text = f"{result}\n\nSeed {seed}." if generated or infer else f"{result}"
    facts = result.to_dict() | {"seed": seed}
    if infer:
        inverse = bs.fit_pores(result, random_seed=seed)
        output.save("inverse", inverse)
        text += f"\n\n{inverse}"
        facts |= {"inverse": inverse.to_dict(), "warnings": result.warnings + inverse.warnings}
    output.show(text, facts)


def _generated(
    sizes: list[int], widths: list[float] | None, levels: list[float] | None, porosity: float | None, seed: int
) -> Any:
    if not widths or len(levels or ()) > 1:
        raise InputError("Give a file to measure, or --kernel-width with one --threshold or --porosity to generate.")
    threshold = levels[0] if levels else None
    return bs.generate_pores(sizes, widths, threshold=threshold, porosity=porosity, random_seed=seed)


def _save_profiles(folder: Path, pores: Any, with_volume: bool) -> None:
    import numpy as np

    from bayescale.io.output import long_table, replacing, write_csv

    for name, along in pores.profiles.items():
        for axis, profile in along.items():
            write_csv(folder / f"profile-{name}-{axis}.csv", long_table(profile))
    if with_volume:
        with replacing(folder / "volume.npy") as temporary:
            np.save(temporary, pores.volume)
