"""Look for values that are not measurements: spikes and filled runs."""

import math

import numpy as np

from bayescale.data.field import Field, layout_of
from bayescale.data.filled import KINDS, LONG_RUN, filled_runs
from bayescale.data.layout import Layout, Record
from bayescale.data.reshape import cell_positions


def _position(data: Field, record: Record, index: int) -> str:
    if record.coords is not None:
        point = record.coords[index]
    else:
        point = cell_positions(layout_of(data), record, np.array(np.unravel_index(index, record.values.shape)))
    text = ", ".join(f"{x:.7g}" for x in data._reference.to_positions(point[None])[0])
    return text if len(point) == 1 else f"({text})"


def _some(places: list[str], count: int) -> str:
    return "; ".join(places[:4]) + (f"; and {count - 4} more" if count > 4 else "")


def _outliers(data: Field, layout: Layout) -> list[str]:
    low, high = np.quantile(layout.observed, [0.05, 0.95])
    reach = 2 * (high - low)
    places: list[str] = []
    count = 0
    for record in layout.records if reach > 0 else ():
        flat = record.values.ravel()
        wild = np.flatnonzero((flat < low - reach) | (flat > high + reach))
        count += len(wild)
        for index in wild[np.argsort(-np.abs(flat[wild] - low))][:4]:
            places.append(f"{flat[index]:.4g} at {_position(data, record, index)} {record.label}".strip())
    if not count:
        return []
    return [
        f"{count} value(s) of {data.name} are wild outliers ({_some(places, count)}). They are kept and will "
        "weigh on the tails; if they are faults, leave them out with --interval or --null."
    ]


def _filled(data: Field, layout: Layout) -> list[str]:
    found: dict[str, list[str]] = {kind: [] for kind in KINDS}
    for kind, run in filled_runs(layout):
        record = layout.records[run.record]
        ends = (_position(data, record, index) for index in (run.first, run.last))
        found[kind].append(f"{' to '.join(ends)} {record.label}".strip())
    return [
        f"{data.name} is {kind} over {len(places)} run(s) ({_some(places, len(places))}). If these were "
        f"filled in, they understate the variability. A fit takes runs of {LONG_RUN} values or more as gaps; "
        "otherwise leave them out with --interval or --null."
        for kind, places in found.items()
        if places
    ]


def suspect_values(data: Field, transformed: bool) -> list[str]:
    layout = layout_of(data)
    warnings = _outliers(data, layout)
    if layout.is_log:
        warnings += _filled(data, layout)
    values = layout.observed
    if not transformed and values.min() > 0:
        low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
        if high > 100 * low and high > 4 * middle:
            decades = math.log10(values.max() / values.min())
            warnings.append(f"{data.name} is positive and spans {decades:.1f} decades; consider --transform log.")
    return warnings


def repeated_positions(data: Field) -> list[str]:
    layout = layout_of(data)
    if not layout.is_points:
        return []
    repeats = sum(len(r.values) - len(np.unique(np.asarray(r.coords), axis=0)) for r in layout.records)
    if repeats > math.ceil(0.2 * data.n):
        return [
            f"{repeats:,} of {data.n:,} positions repeat. If the file holds several records, name the column "
            "that tells them apart with --group; if it has more coordinates, name them with --coords."
        ]
    return []
