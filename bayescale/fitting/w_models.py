"""How W varies along a log: once for each record, in independent segments, or with a memory. The evidence decides."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayescale.data.layout import Layout
from bayescale.data.reshape import shifted
from bayescale.data.segments import Segment, checked_segment, observed_labels
from bayescale.errors import InputError
from bayescale.fitting.families import rank_family
from bayescale.fitting.request import Request
from bayescale.likelihood.mean_squares import LocalScales, local_scales
from bayescale.likelihood.memory_filter import Cells
from bayescale.likelihood.memory_law import MemoryLaw, tabulated_law
from bayescale.likelihood.whitening import Whitened, whitened
from bayescale.runtime import progress, thread_map
from bayescale.sampling.priors import Prior
from bayescale.theory.memory import ALPHA_SAMPLES, sample_step

SINGLE = "one W for each record"
SEGMENTS = "independent segments"
MEMORY = "memory"
NO_ROOM_FOR_MEMORY = "The log is too short to show a memory in W; leave out the prior for lambda_w."

#: In nats. A memory must beat a constant W by this much, and segments a memory if searched for or blurred.
_CLEAR_EVIDENCE = 3.0
_LEAST_CELLS = 3  # in the longest record, and four times as many in all, for a memory to show
_LEAST_CELL_VALUES = 2  # a mean square of one value says next to nothing
_MANY_CELLS = 2000  # beyond so many, a memory takes most of a fit's time to try, and a constant W is plain to see
_LENGTH_FACTOR = 8

#: From a family to the priors of a model that has it, with a memory.
PriorsOf = Callable[[str], dict[str, Prior]]


@dataclass
class WModel:
    """The one that was chosen, with the whitened values that it describes."""

    white: Whitened
    laws: dict[str, MemoryLaw] = field(default_factory=dict)  #: by family; empty unless W has a memory
    evidence: list[dict[str, Any]] = field(default_factory=list)  #: of every one that was tried

    @property
    def has_memory(self) -> bool:
        return bool(self.laws)

    @cached_property
    def scales(self) -> LocalScales:
        return local_scales(self.white.layout, self.white.segment, self.white.residuals)

    @cached_property
    def cells(self) -> Cells:
        layout = self.white.layout
        scales = self.scales
        samples = layout.measurement.coarsen
        record = np.zeros(len(scales.counted), int)
        record[scales.labels] = observed_labels(layout, None)
        x = np.zeros(len(record))
        dof = np.zeros(len(record))
        x[scales.counted] = scales.x
        dof[scales.counted] = scales.dof
        length = self.white.segment or max(len(one.values) for one in layout.records)
        return Cells(x, dof, np.maximum.accumulate(record), length * samples, samples, sample_step(layout))


def _in_standard_cells(white: Whitened) -> Whitened:
    """Each about as long as the mean that α describes, and counted from the start of the log."""
    layout = white.layout
    length = max(round(ALPHA_SAMPLES / layout.measurement.coarsen), _LEAST_CELL_VALUES)
    return white._replace(layout=shifted(layout, [0] * len(layout.records)), segment=length)


def _has_room_for_memory(white: Whitened) -> bool:
    lengths = [len(record.values) / (white.segment or np.inf) for record in white.layout.records]
    return max(lengths) >= _LEAST_CELLS and sum(lengths) >= 4 * _LEAST_CELLS


def _laws(cells: Cells, families: list[str]) -> dict[str, MemoryLaw]:
    with progress("Following W along the log", len(families)) as advance:

        def tabulated(family: str) -> MemoryLaw:
            law = tabulated_law(cells, family)
            advance(1)
            return law

        return dict(zip(families, thread_map(tabulated, families), strict=True))


class _Contest:
    """The evidence of each model for the mean squares of the same cells."""

    def __init__(self, white: Whitened, priors_of: PriorsOf, kappa: Prior) -> None:
        model = WModel(white)
        self.scales = model.scales
        self.cells = model.cells
        self.priors_of = priors_of
        self.kappa = kappa
        self.constant = self._of_segments("gaussian", self.scales.x, self.scales.dof)

    def _of_segments(self, family: str, x: np.ndarray, dof: np.ndarray) -> float:
        return float(rank_family(family, self._priors(family), None, x, dof)[0]["log_evidence"])

    def _priors(self, family: str) -> dict[str, Prior]:
        """The Gaussian family may not be a candidate, and then takes the prior of κ from one that is."""
        return {"kappa": self.kappa} if family == "gaussian" else self.priors_of(family)

    def segments(self, family: str) -> float:
        return self._of_segments(family, self.scales.x, self.scales.dof)

    def memory(self, family: str, law: MemoryLaw) -> float:
        return float(rank_family(family, self._priors(family), law, self.scales.x, self.scales.dof)[0]["log_evidence"])

    def _gain_of_groups(self, family: str, group: np.ndarray) -> float:
        """Over a constant W, of one for each group of cells.

        Given its group's mean square, a cell's is the same in every family. So only the groups' law differs.
        """
        if group.max() == 0:
            return 0.0
        dof = np.bincount(group, self.scales.dof)
        x = np.log(np.bincount(group, self.scales.dof * np.exp(self.scales.x)) / dof)
        return self._of_segments(family, x, dof) - self._of_segments("gaussian", x, dof)

    def single(self, family: str) -> float:
        _, record = np.unique(self.cells.record[self.scales.counted], return_inverse=True)
        return self.constant + self._gain_of_groups(family, record)

    def is_constant(self, family: str) -> bool:
        """Whether a constant W beats one that changes, at every length from a cell up."""
        cells = np.arange(len(self.scales.x))
        lengths = _LENGTH_FACTOR ** np.arange(int(np.log(len(cells)) / np.log(_LENGTH_FACTOR)))
        return all(self._gain_of_groups(family, cells // length) < 0 for length in lengths)


def _requested(layout: Layout, segment: Segment, resolution: int) -> WModel:
    length = segment and max(round(segment / resolution), 1)
    return WModel(whitened(layout, length, choose=False))


def choose_w_model(layout: Layout, request: Request, resolution: int, priors_of: PriorsOf) -> WModel:
    """`layout` holds means of `resolution` values. Only where those are single values can W have sharp segments."""
    if request.segment is not None:
        return _requested(layout, checked_segment(request.segment), resolution)
    wanted = "lambda_w" in request.priors
    if resolution == 1 and not wanted:
        searched = whitened(layout, None, choose=True)
    else:
        searched = _in_standard_cells(whitened(layout, max(ALPHA_SAMPLES // resolution, 1), choose=False))
    standard = _in_standard_cells(searched)
    common = searched if _has_room_for_memory(searched) else standard
    families = [family for family in request.families(layout) if family != "gaussian"]
    if not families or not _has_room_for_memory(common):
        if wanted:
            raise InputError(NO_ROOM_FOR_MEMORY)
        return WModel(searched)

    contest = _Contest(common, priors_of, priors_of(families[0])["kappa"])
    may_skip = len(contest.scales.x) > _MANY_CELLS and not wanted and "gaussian" in request.families(layout)
    if may_skip and contest.is_constant(families[0]):
        return WModel(searched)
    laws = _laws(contest.cells, families)
    by_family = {
        SINGLE: [contest.single(family) for family in families],
        SEGMENTS: [contest.segments(family) for family in families],
        MEMORY: [contest.memory(family, law) for family, law in laws.items()],
    }
    evidence = {name: float(special.logsumexp(values, b=1 / len(values))) for name, values in by_family.items()}
    probabilities = special.softmax(list(evidence.values()))
    rows = [
        {"W": name, "log_evidence": value, "probability": float(probability)}
        for (name, value), probability in zip(evidence.items(), probabilities, strict=True)
    ]
    if resolution > 1 or common.segment != standard.segment:
        evidence[SEGMENTS] -= _CLEAR_EVIDENCE
    if len(layout.records) == 1:  # one W is then the Gaussian family, which is ranked with the others
        del evidence[SINGLE]
    if "gaussian" in request.families(layout) and evidence[MEMORY] < contest.constant + _CLEAR_EVIDENCE:
        del evidence[MEMORY]  # a vast λw mimics a constant W at any α, and would be chosen by chance
    best = MEMORY if wanted else max(evidence, key=evidence.__getitem__)
    if best == MEMORY:
        if common.segment != standard.segment or any(record.shift for record in common.layout.records):
            laws = _laws(WModel(standard).cells, families)
        return WModel(standard, laws, rows)
    if best == SINGLE:
        return WModel(standard._replace(segment=None), evidence=rows)
    return WModel(searched if searched.segment else standard, evidence=rows)
