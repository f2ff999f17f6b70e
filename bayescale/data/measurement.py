"""How each value was made from the rock."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from bayescale.errors import whole


@dataclass(frozen=True)
class Measurement:
    """What stands between the rock and the values that are fitted.

    A `Layout` carries its measurement, so whatever is given one models or simulates the values as they were made.
    `data.reshape.measured` applies it to data, and `theory.support` to a variogram.
    """

    coarsen: int = 1  #: each value is the mean of this many consecutive samples of a log

    def __post_init__(self) -> None:
        whole("coarsen", self.coarsen)

    @property
    def is_point_support(self) -> bool:
        """Whether each value is the rock's own at one point."""
        return self.coarsen == 1

    def coarser(self, factor: int) -> "Measurement":
        return replace(self, coarsen=self.coarsen * factor)

    def settings(self) -> dict[str, Any]:
        """As the arguments of `fit`, which are also the keys of a saved fit."""
        return asdict(self)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Measurement":
        """A part that an older saved fit lacks takes its default, which must therefore mean that it has no effect."""
        return cls(**{part.name: settings[part.name] for part in fields(cls) if part.name in settings})
