"""Commands that look at data: describe, scaling and extremes."""

from typing import Annotated, Any

import typer

import bayescale as bs
from bayescale.cli.means import MeanOptions, averaging
from bayescale.cli.options import Axis, Draws, File, Seed, numbers, reading, sharing, span
from bayescale.cli.output import Json, Output, writing

Options = dict[str, Any]


@sharing(source=reading)
def describe(source: Options, file: File, as_json: Json = False) -> None:
    """Show what is read from a file."""
    from bayescale.display import describe_data

    facts = bs.read(file, **source).describe()
    text = "\n".join([describe_data(facts), *(f"Warning: {text}" for text in facts["warnings"])])
    Output(None, as_json, False).show(text, facts)


@sharing(source=reading, about=averaging, output=writing)
def scaling(
    source: Options,
    about: MeanOptions,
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
    options |= {"orders": numbers("--orders", orders), "lags": span("--lags", lags)}
    data, mean = about.opened(file, source)
    output.deliver("scaling", bs.analyze_scaling(data, **options, **mean))


@sharing(source=reading, about=averaging, output=writing)
def extremes(
    source: Options,
    about: MeanOptions,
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
    data, mean = about.opened(file, source)
    chosen = lags_within(data, span("--lags", lags), axis) if lags and ":" in lags else numbers("--lags", lags)
    options: Options = {"of": of, "quantile": quantile, "threshold": threshold, "axis": axis, "draws": draws}
    output.deliver("extremes", bs.extremes(data, chosen, **options, **mean, crossover=crossover, random_seed=seed))
