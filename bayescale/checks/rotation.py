"""Whether the anisotropy is turned from the model's axes. The data are then rougher along one diagonal."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from bayescale.data.field import Field
from bayescale.data.frame import planes
from bayescale.data.layout import Layout
from bayescale.data.reshape import observed_sites
from bayescale.findings import Finding
from bayescale.generate.sampler import simulated
from bayescale.model.prepared import PreparedField
from bayescale.runtime import progress
from bayescale.scaling.design import candidate_pairs
from bayescale.selection.orientation import orientation
from bayescale.selection.request import Request
from bayescale.selection.select import select
from bayescale.selection.selection import Selection
from bayescale.theory.curve import Curve

CHECK = "symmetry of the diagonals"
_CLASSES = 4  # of distance
_MOST_PAIRS = 15_000  # in each; more would only slow the simulations
_LEAST_PAIRS = 30
_MOST_SITES = 100_000  # of a record, from its middle, among which pairs are sought
_FARTHEST = 0.3  # of the data's extent; longer lags say little
_LEVEL = 0.03  # so that about one sound fit in thirty is taken for a rotated one
_NOTABLE_RATIO = 1.35  # of the lengths along the two diagonals; many values show a less one, which does little harm
_LEAST_SLOPE = 0.15  # of ln γ against ln lag. Where γ is flatter, a slight difference would pass for a great one
_FEW_POINTS = 1000  # with more, the diagonals show a rotation as well as a trial fit does, and at no cost
_LEVEL_OF_TRIAL = 0.01  # its false alarms add to those of the diagonals
_FIRST_FIELDS = 20
_FIELDS = 200
# After the first fields, an asymmetry that is short of either of these will not become notable.
_DOUBTFUL_LEVEL = 0.25
_DOUBTFUL_RATIO = 1.2
_REMEDY = (
    "Ratios along the axes then understate it, and H and the cutoffs may be off; fit with --rotated, or "
    'anisotropy="rotated".'
)


class Asymmetry(NamedTuple):
    p_value: float
    ratio: float  #: of γ along the rougher diagonal to that along the other
    length_ratio: float  #: that would cause it
    plane: tuple[int, int]

    @property
    def is_notable(self) -> bool:
        return self.p_value < _LEVEL and self.length_ratio >= _NOTABLE_RATIO


def _pairs(layout: Layout, curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """Indices of observed values, (2, pairs), and the lag of each pair in the curve's isotropic coordinates."""
    rng = np.random.default_rng(0)
    records, positions = observed_sites(layout)
    positions = curve.frame.isotropic(positions)
    found = []
    for record in range(len(layout.records)):
        own = np.flatnonzero(records == record)
        off_centre = ((positions[own] - positions[own].mean(0)) ** 2).sum(1)
        own = own[np.argsort(off_centre, kind="stable")[:_MOST_SITES]]
        pairs = own[candidate_pairs(positions[own], rng)]
        found.append(pairs[:, rng.permutation(pairs.shape[1])[: 200 * _MOST_PAIRS // len(layout.records)]])
    pairs = np.concatenate(found, 1)
    return pairs, positions[pairs[1]] - positions[pairs[0]]


class Diagonals:
    """In classes of distance, the root of each increment is regressed on how nearly it lies along a diagonal.

    The axes and the distances are those of the fitted curve, so its own fields have slopes of 0 on average.
    """

    def __init__(self, layout: Layout, curve: Curve) -> None:
        self._layout = layout
        self._planes = planes(layout.dim)
        self._classes: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._slopes: list[float] = []
        pairs, lags = _pairs(layout, curve)
        distance = np.linalg.norm(lags, axis=1)
        with np.errstate(invalid="ignore"):
            leaning = np.array([2 * lags[:, i] * lags[:, j] / distance**2 for i, j in self._planes])
        oblique = np.flatnonzero(np.abs(leaning).max(0) > 0.2)  # a pair along an axis, as in a borehole, says nothing
        if len(oblique) < _CLASSES * _LEAST_PAIRS:
            return
        ranked = np.sort(distance[oblique])
        first = ranked[min(max(len(layout.observed) // 2, _LEAST_PAIRS), len(ranked) // _CLASSES)] * (1 + 1e-9)
        which = np.digitize(distance[oblique], np.geomspace(first, max(_FARTHEST * ranked[-1], first), _CLASSES))
        for members in (oblique[which == number] for number in range(_CLASSES)):
            members = members[:: len(members) // _MOST_PAIRS + 1]
            if len(members) >= _LEAST_PAIRS:
                centred = leaning[:, members] - leaning[:, members].mean(1, keepdims=True)
                regression = centred / np.maximum((centred**2).sum(1, keepdims=True), 1e-9)
                self._classes.append((pairs[:, members], curve(distance[members]) ** -0.25, regression))
                nearer, farther = curve(np.median(distance[members]) * np.exp([-0.5, 0.5]))
                self._slopes.append(max(np.log(farther / nearer), _LEAST_SLOPE))

    @property
    def size(self) -> int:
        return len(self._classes) * len(self._planes)

    def __call__(self, batch: Sequence[np.ndarray]) -> np.ndarray:
        """For each field, class and plane: ln of γ along one diagonal over that along the other."""
        values = self._layout.observed_in(batch)
        found = [np.zeros((len(values), 0))]
        for (one, other), scale, regression in self._classes:
            roots = np.sqrt(np.abs(values[:, one] - values[:, other])) * scale
            # A root goes as γ^(1/4), and the leaning runs from -1 to 1.
            found.append(8 * roots @ regression.T / np.maximum(roots.mean(1, keepdims=True), 1e-300))
        return np.hstack(found)

    def asymmetry(self, observed: np.ndarray, simulations: np.ndarray) -> Asymmetry:
        """From what a call gave for the data, and for fields from the posterior."""
        every = np.vstack([observed, simulations]).reshape(-1, len(self._classes), len(self._planes))
        every = every - np.median(every[1:], 0)
        precision = 1 / np.maximum(every.var(0), 1e-18)
        pooled = (every * precision).sum(1) / precision.sum(0)
        scores = np.abs(pooled) / np.maximum(pooled.std(0), 1e-9)
        worst = int(scores[0].argmax())
        p_value = float(np.mean(scores.max(1) >= scores[0, worst]))
        ratio = float(np.exp(abs(pooled[0, worst])))
        slope = np.average(self._slopes, weights=precision[:, worst])
        return Asymmetry(p_value, ratio, ratio ** (1 / slope), self._planes[worst])


def _by_trial(selection: Selection) -> str | None:
    """A likelihood-ratio test, which finds more among a few points than their pairs do. It gives any evidence."""
    model = selection.best.model
    prepared, near = selection.corrected
    layout = prepared.layout
    is_few = layout.is_points and len(layout.observed) <= _FEW_POINTS
    if not (is_few and isinstance(prepared, PreparedField) and model.variogram.ratios) or model.variogram.angles:
        return None
    turned = replace(selection.request, turned=True).model(selection.context, model.variogram.name, model.w.family)
    with progress("Trying a rotation", 1):
        turned, _, start = orientation(turned, prepared.density(turned), selection.context.scales)
    gain = float(prepared.density(turned)(turned.space.theta(start)) - prepared.density(model)(near.theta))
    p_value = chi2.sf(2 * gain, len(planes(layout.dim)))
    evidence = f"turning its axes raises the log likelihood by {gain:.1f} (p = {p_value:.2g})"
    return evidence if p_value < _LEVEL_OF_TRIAL else None


def _by_diagonals(found: Asymmetry | None, axes: Sequence[str]) -> str | None:
    if found is None or not found.is_notable:
        return None
    first, second = (axes[axis] for axis in found.plane)
    return (
        f"γ is {found.ratio:.2f} times as great along one diagonal of {first} and {second} as along the other "
        f"(p = {found.p_value:.2g})"
    )


def _asymmetry_at_mode(selection: Selection) -> Asymmetry | None:
    """A few fields settle most cases. The rest get as many as the predictive checks have."""
    if selection.design is None:
        return None
    layout = selection.design.layout
    model, theta = selection.best.model, selection.best.peak.theta
    diagonals = Diagonals(layout, model.rock(theta))
    if not diagonals.size:
        return None
    estimator = selection.others.estimator_in(layout)
    sampler = model.sampler(theta, layout)
    observed = diagonals(selection.design.data)

    def of_fields(count: int) -> Asymmetry:
        rows = simulated(
            sampler.draw,
            lambda batch: diagonals(estimator.residuals(layout, batch)),
            layout,
            count,
            [selection.seed, 24],
        )
        return diagonals.asymmetry(observed, rows)

    first = of_fields(_FIRST_FIELDS)
    if first.p_value > _DOUBTFUL_LEVEL or first.length_ratio < _DOUBTFUL_RATIO:
        return first
    return of_fields(_FIELDS if len(layout.observed) < _MOST_SITES else _FIELDS // 2)


def oriented_selection(data: Field, request: Request, seed: int) -> Selection:
    """As `select`. Where a rotation is left to the data and they show one, it is made again with turned axes."""
    selection = select(data, request, seed)
    if not request.may_turn or selection.context.layout.dim == 1:
        return selection
    evidence = _by_diagonals(_asymmetry_at_mode(selection), data.axes) or _by_trial(selection)
    if evidence is None:
        return selection
    turned = select(data, replace(request, turned=True), seed)
    turned.notes.append(
        f"The anisotropy is rotated, since {evidence}. To keep it along the axes, give --aligned, or anisotropy=True."
    )
    return turned


def rotation_findings(selection: Selection, found: Asymmetry | None, axes: Sequence[str]) -> Iterator[Finding]:
    if selection.best.model.variogram.angles:
        if found is not None and found.is_notable:
            yield Finding(
                "turning",
                f"Even about the fitted axes, γ is {found.ratio:.2f} times as great along one diagonal as along the "
                f"other (p = {found.p_value:.2g}). The direction of the anisotropy changes with the scale or the "
                "place, so read the angles as an average.",
            )
    elif not selection.request.may_turn and (evidence := _by_diagonals(found, axes) or _by_trial(selection)):
        yield Finding("rotated", f"The anisotropy looks rotated: {evidence}. {_REMEDY}")
