"""Commands on a segmented volume: pores and flow."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

import bayescale as bs
from bayescale.cli.options import Lags, Scheduler, Seed, Workers, numbers, sharing, span
from bayescale.cli.output import Output, writing
from bayescale.errors import InputError, whole

Options = dict[str, Any]
Volume = Annotated[Path | None, typer.Argument(help="A segmented volume. Without one, a volume is generated.")]
Size = Annotated[str, typer.Option(help="Voxels a side, or NX,NY,NZ.")]
KernelWidth = Annotated[str | None, typer.Option(help="As a fraction of the side; or one for each axis.")]
Threshold = Annotated[str | None, typer.Option(help="The level, from 0 to 1.")]
Porosity = Annotated[float | None, typer.Option(help="Or the porosity to reach.")]
RawShape = Annotated[str | None, typer.Option(help="Of a raw file, slowest axis first.")]
_NOT_GENERATED = "A file is measured, not generated; leave out the generator's options, or the file."


@sharing(output=writing)
def pores(
    output: Output,
    file: Volume = None,
    size: Size = "256",
    kernel_width: KernelWidth = None,
    threshold: Threshold = None,
    porosity: Porosity = None,
    pore_value: Annotated[float | None, typer.Option(help="The label of the pores in the file.")] = None,
    voxel_size: float | None = None,
    length_unit: str = "",
    shape: RawShape = None,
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
        raise InputError(_NOT_GENERATED)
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
    sizes: Any, widths: list[float] | None, levels: list[float] | None, porosity: float | None, seed: int
) -> Any:
    if not widths or len(levels or ()) > 1:
        raise InputError("Give a file to measure, or --kernel-width with one --threshold or --porosity to generate.")
    threshold = levels[0] if levels else None
    return bs.generate_pores(sizes, widths, threshold=threshold, porosity=porosity, random_seed=seed)


def _save_profiles(folder: Path, pores: Any, with_volume: bool) -> None:
    import numpy as np

    from bayescale.io.files.output import long_table, replacing, write_csv

    for name, along in pores.profiles.items():
        for axis, profile in along.items():
            write_csv(folder / f"profile-{name}-{axis}.csv", long_table(profile))
    if with_volume:
        with replacing(folder / "volume.npy") as temporary:
            np.save(temporary, pores.volume)


@sharing(output=writing)
def flow(
    output: Output,
    file: Volume = None,
    axis: Annotated[str, typer.Option(help="x, y or z (or 0, 1 or 2) for the array's axes; or all.")] = "x",
    periodic: Annotated[bool, typer.Option("--periodic", help="In place of an inlet, an outlet and walls.")] = False,
    pore_value: Annotated[float | None, typer.Option(help="The label of the pores; 0 or True by default.")] = None,
    voxel_size: Annotated[float | None, typer.Option(help="With it, permeability is in m² and darcy.")] = None,
    length_unit: Annotated[str, typer.Option(help="Of the voxel size: m by default, cm, mm, um or nm.")] = "",
    shape: RawShape = None,
    wall: Annotated[str, typer.Option(help="faces (no slip on them) or penalised.")] = "faces",
    tolerance: Annotated[float, typer.Option(help="For the residual, and the flux between sections.")] = 1e-6,
    max_iterations: Annotated[int, typer.Option(help="After so many, it has not converged.")] = 2000,
    blocks: Annotated[
        str | None, typer.Option(metavar="SIDES|auto", help="Also solve cubes of these sides, such as 32,64.")
    ] = None,
    infer: Annotated[bool, typer.Option("--infer", help="Also fit the generator, and solve its volumes.")] = False,
    realizations: Annotated[int, typer.Option(help="Of the generator, with --infer.")] = 39,
    size: Size = "128",
    kernel_width: KernelWidth = None,
    threshold: Threshold = None,
    porosity: Porosity = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = None,
) -> None:
    """Solve Stokes flow through a pore space, for its permeability."""
    from bayescale.data.limits import within_limit
    from bayescale.executors import connected
    from bayescale.pores.flow.blocks import block_sizes
    from bayescale.pores.flow.solve import axis_names, checked_settings
    from bayescale.pores.flow.units import voxel_scale
    from bayescale.pores.mask import flow_mask, opened, voxel_side
    from bayescale.runtime import resolve_seed

    widths = numbers("--kernel-width", kernel_width)
    levels = numbers("--threshold", threshold)
    if file is not None and (widths or levels or porosity):
        raise InputError(_NOT_GENERATED)
    # With --infer, the generator is fitted before `solve_flow` would check these.
    axis_names(axis)
    checked_settings(periodic, wall, tolerance, max_iterations)
    whole("--realizations", realizations)
    whole("--workers", 1 if workers is None else workers)
    output.check("flow", "flow.nc", "flow.vtk", *["blocks"] * bool(blocks), *["inverse", "check"] * infer)
    seed = resolve_seed(seed)
    assumed: list[str] = []
    if file is None:
        sizes: Any = numbers("--size", size, int)
        voxels = sizes[0] ** 3 if len(sizes) == 1 else math.prod(sizes)
        within_limit("voxels to solve", voxels, "The volume", "ask for a smaller one")
        voxel_scale(voxel_size, length_unit, [])
        source = opened(_generated(sizes, widths, levels, porosity, seed), None, assumed)
        volume = source.labels
    else:
        source = opened(file, numbers("--shape", shape, int), assumed)
        voxel_scale(*voxel_side(source, voxel_size, length_unit, []), [])
        volume = flow_mask(source, pore_value, assumed)
        source = source._replace(labels=volume, is_file=False)
    sides = blocks and block_sizes(None if blocks == "auto" else numbers("--blocks", blocks, int), volume.shape)
    scale: Options = {"voxel_size": voxel_size, "length_unit": length_unit}
    solver: Options = {"wall": wall, "tolerance": tolerance, "max_iterations": max_iterations}

    # What can refuse the volume or the cluster comes before the long solves.
    with connected(scheduler, workers) as executor:
        inverse = bs.fit_pores(bs.measure_pores(volume), random_seed=seed) if infer else None
        result = bs.solve_flow(source, axis, periodic=periodic, **scale, **solver)
        result.warnings[:0] = assumed
        _save_flow(output, result)
        parts: Options = {}
        if sides:
            parts["blocks"] = result.blocks(sides, executor=executor)
            _save_blocks(output, parts["blocks"])
        if inverse:
            parts["inverse"] = inverse
            output.save("inverse", inverse)
            parts["check"] = result.check(inverse, realizations, executor=executor, random_seed=seed)
            output.save("check", parts["check"])

    facts = result.to_dict() | {name: part.to_dict() for name, part in parts.items()} | {"seed": seed}
    facts["warnings"] = [text for part in (result, *parts.values()) for text in part.warnings]
    texts = [result, *parts.values(), *[f"Seed {seed}."] * (file is None)]
    output.show("\n\n".join(map(str, texts)), facts)


def _save_flow(output: Output, result: Any) -> None:
    output.save("flow", result)
    if output.folder:
        with output.saving():
            result.save(output.folder / "flow.vtk", output.force)


def _save_blocks(output: Output, blocks: Any) -> None:
    from bayescale.pores.flow.files import write_blocks

    output.save("blocks", blocks)
    if output.folder:
        with output.saving():
            for size in blocks.summary["size"].unique():
                write_blocks(output.folder / f"blocks-{size}.nc", blocks, size)
