"""How W varies along a log: once for each record, in independent segments, or with a memory. The evidence decides."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from bayescale.data.layout import Layout
from bayescale.data.segments import Segment, checked_segment
from bayescale.errors import InputError
from bayescale.likelihood.memory_filter import Cells
from bayescale.likelihood.memory_law import MemoryLaw, tabulated_law
from bayescale.likelihood.whitening import NO_ROOM_FOR_MEMORY, Whitened, whitened
from bayescale.runtime import progress, thread_map
from bayescale.sampling.priors import Prior
from bayescale.selection.families import fit_family
from bayescale.selection.request import Request
from bayescale.theory.evidence import CLEAR_EVIDENCE
from bayescale.theory.memory import ALPHA_SAMPLES
from bayescale.theory.subordinators import FAMILIES, GAUSSIAN

SINGLE = "one W for each record"
SEGMENTS = "independent segments"
MEMORY = "memory"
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
        self.scales = white.scales
        self.cells = white.cells
        self.priors_of = priors_of
        self.kappa = kappa
        self.constant = self._of_segments(GAUSSIAN, self.scales.x, self.scales.dof)

    def _of_segments(self, family: str, x: np.ndarray, dof: np.ndarray) -> float:
        return fit_family(family, self._priors(family), None, x, dof).mode.log_evidence

    def _priors(self, family: str) -> dict[str, Prior]:
        """The Gaussian family may not be a candidate, and then takes the prior of κ from one that is."""
        return self.priors_of(family) if FAMILIES[family].varies else {"kappa": self.kappa}

    def segments(self, family: str) -> float:
        return self._of_segments(family, self.scales.x, self.scales.dof)

    def memory(self, family: str, law: MemoryLaw) -> float:
        return fit_family(family, self._priors(family), law, self.scales.x, self.scales.dof).mode.log_evidence

    def _gain_of_groups(self, family: str, group: np.ndarray) -> float:
        """Over a constant W, of one for each group of cells.

        Given its group's mean square, a cell's is the same in every family. So only the groups' law differs.
        """
        if group.max() == 0:
            return 0.0
        dof = np.bincount(group, self.scales.dof)
        x = np.log(np.bincount(group, self.scales.dof * np.exp(self.scales.x)) / dof)
        return self._of_segments(family, x, dof) - self._of_segments(GAUSSIAN, x, dof)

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
        searched = whitened(layout, max(ALPHA_SAMPLES // resolution, 1), choose=False).in_standard_cells()
    standard = searched.in_standard_cells()
    common = searched if searched.has_room_for_memory else standard
    families = [family for family in request.families(layout) if FAMILIES[family].varies]
    may_be_constant = len(families) < len(request.families(layout))
    if not families or not common.has_room_for_memory:
        if wanted:
            raise InputError(NO_ROOM_FOR_MEMORY)
        return WModel(searched)

    contest = _Contest(common, priors_of, priors_of(families[0])["kappa"])
    may_skip = len(contest.scales.x) > _MANY_CELLS and not wanted and may_be_constant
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
        evidence[SEGMENTS] -= CLEAR_EVIDENCE  # they were searched for, or a tool blurs them
    if len(layout.records) == 1:  # one W is then the Gaussian family, which is ranked with the others
        del evidence[SINGLE]
    if may_be_constant and evidence[MEMORY] < contest.constant + CLEAR_EVIDENCE:
        del evidence[MEMORY]  # a vast λw mimics a constant W at any α, and would be chosen by chance
    best = MEMORY if wanted else max(evidence, key=evidence.__getitem__)
    if best == MEMORY:
        if common.segment != standard.segment or any(record.shift for record in common.layout.records):
            laws = _laws(standard.cells, families)
        return WModel(standard, laws, rows)
    if best == SINGLE:
        return WModel(replace(standard, segment=None), evidence=rows)
    return WModel(searched if searched.segment else standard, evidence=rows)
