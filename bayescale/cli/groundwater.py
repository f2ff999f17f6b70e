"""Commands for a groundwater model: upscale and dispersivity."""

from typing import Annotated, Any

import typer

import bayescale as bs
from bayescale.cli.means import MeanOptions, averaging
from bayescale.cli.options import File, Scheduler, Seed, Workers, modelling, numbers, reading, sharing
from bayescale.cli.output import Output, writing
from bayescale.cli.prediction import FitOrData, opened

Options = dict[str, Any]


def _in_order_of(data: Any, given: list[Any] | None) -> list[Any] | None:
    """From x, y and z to the data's own order. One number stands for all, and a wrong count is refused later."""
    from bayescale.data.axes import xyz_order

    if given is None or len(given) not in (1, data.dim):
        return given
    given = given * (data.dim // len(given))
    return [given[xyz_order(data._axes).index(axis)] for axis in range(data.dim)]


@sharing(source=reading, output=writing)
def upscale(
    source: Options,
    output: Output,
    file: File,
    block: Annotated[
        str | None, typer.Option(metavar="NX,NY", help="The cells to join along x, y and z; by default, all.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Join the cells of a grid of conductivities into blocks, by the Darcy flow through each."""
    from bayescale.executors import connected
    from bayescale.io.files.output import write_csv

    output.check("upscaled", "upscaled.nc")
    sides = numbers("--block", block, int)
    data = bs.read(file, **source)
    with connected(scheduler, workers) as executor:
        result = bs.upscale(data, _in_order_of(data, sides), executor=executor)
    if output.folder is not None:
        with output.saving():
            write_csv(output.folder / "upscaled-cells.csv", result.k.to_dataframe())
    output.deliver("upscaled", result)


@sharing(source=reading, model=modelling, about=averaging, output=writing)
def dispersivity(
    source: Options,
    model: Options,
    about: MeanOptions,
    output: Output,
    file: FitOrData,
    distances: Annotated[str | None, typer.Option(metavar="A,B", help="Travelled, in the data's unit.")] = None,
    cell: Annotated[str | None, typer.Option(metavar="DX,DY", help="A model's cell, along x, y and z.")] = None,
    along: Annotated[
        str | None, typer.Option(metavar="AXIS|X,Y", help="The direction of flow: an axis, or a vector; x by default.")
    ] = None,
    seed: Seed = None,
) -> None:
    """The longitudinal macrodispersivity of ln K, and the part that a model's cells leave out."""
    from bayescale.prediction.statistics.dispersivity import checked_request

    output.check("dispersivity")
    data, model, fit = opened(file, source, model, about)
    direction = _in_order_of(data, numbers("--along", along)) if along and "," in along else along
    travelled = numbers("--distances", distances)
    sides = _in_order_of(data, numbers("--cell", cell))
    checked_request(data, travelled, sides, direction)  # before the fit, which is the slow part
    fit = fit or bs.fit(data, **model, random_seed=seed)
    output.deliver("dispersivity", fit.dispersivity(travelled, cell=sides, along=direction))
