"""New fields like the data of a fit."""

from dataclasses import replace

import numpy as np

from bayescale.data.entries import covariates_as_field
from bayescale.data.field import Field, as_field, layout_of
from bayescale.data.layout import Record
from bayescale.data.limits import within_limit
from bayescale.data.reshape import cell_positions, holding_observed, reversed_layout, with_data_means
from bayescale.errors import whole
from bayescale.generate.fields import with_measured_error
from bayescale.model.fitted import Fitted
from bayescale.model.rivals import drawn_from
from bayescale.prediction.field_at_data import FieldAtData
from bayescale.runtime import progress, thread_map


def simulate_like(fitted: Fitted, realizations: int, seed: int) -> Field:
    """As `Fit.simulate`."""
    data = fitted.data
    reverse = fitted.prepared.reverse
    count = whole("realizations", realizations)
    layout = layout_of(data)
    warp = fitted.model.warp
    terms = fitted.mean_terms
    matrix = np.zeros((len(layout.observed), 0)) if terms is None else terms.matrix_in(layout)
    of_mean = np.zeros((fitted.draws.size, 0)) if terms is None else terms.about_the_data(fitted.coefficients)[0]
    field_at_data = FieldAtData(fitted, layout, seed, terms.basis_of(matrix) if terms else None).layout
    cells = sum(record.values.size for record in layout.records)
    within_limit("values", float(cells) * count, "The simulation", "ask for fewer")
    as_fitted = reversed_layout(field_at_data) if reverse else field_at_data
    chosen = np.random.default_rng([seed, 0]).permutation(len(of_mean))
    variograms = drawn_from(fitted.candidates, count, np.random.default_rng([seed, 0]))

    def realization(number: int) -> tuple[list[Record], float]:
        draw = chosen[number % len(chosen)]
        model, theta = variograms[number]
        sampler = model.sampler(theta, as_fitted)
        rng = np.random.default_rng([seed, 1, number])
        batch = with_data_means(as_fitted, sampler.draw(1, rng))
        coefficients = warp.draw(rng)
        drawn = as_fitted.holding([values[0] for values in batch])
        records = []
        drawn = reversed_layout(drawn) if reverse else drawn
        news = holding_observed(drawn, drawn.observed + matrix @ of_mean[draw]).records
        for new, old in zip(news, layout.records, strict=True):
            label = f"{old.label} {number}".strip() if len(layout.records) > 1 else str(number)
            values = np.clip(warp.inverse(new.values, coefficients), *data._bounds)
            records.append(new._replace(label=label if count > 1 else old.label, values=values, error=old.error))
        advance(1)
        return records, sampler.error

    with progress("Simulating", count) as advance:
        parts, errors = zip(*thread_map(realization, range(count)), strict=True)
    records = tuple(record for part in parts for record in part)
    note = f"Simulated from the posterior of a fit to {data.name}, with a new W for each realization; seed {seed}."
    covariates = covariates_as_field(data, layout, count)
    field = replace(as_field(layout._replace(records=records), data), notes=(note,), covariates=covariates)
    if layout.is_log and len({record.origin[0] for record in records}) > 1:  # each keeps its own depths
        depths = [cell_positions(layout, record, np.arange(len(record.values))[:, None]) for record in records]
        field = replace(field, coords=data._reference.to_positions(np.concatenate(depths)), origin=None)
    field = replace(field, censored=data._bounds.flags_of(field.values))
    return with_measured_error(field, max(errors))
