"""ArviZ's container, made to keep a pointwise log likelihood when PyMC offers a single joint one in its place.

With one observation, `loo` and `compare` give weights of 1 and 0, and no error.
"""

import warnings
from typing import Any

import xarray as xr

from bayescale.sampling.compat import arviz, is_derived, is_old


def _is_kept(name: str, held: Any, offered: Any) -> bool:
    if name != "log_likelihood" or not is_derived(held) or set(getattr(offered, "dims", "?")) - {"chain", "draw"}:
        return False
    warnings.warn("The fit's own pointwise log_likelihood is kept: the new one has one observation.", stacklevel=4)
    return True


class InferenceData(arviz().InferenceData if is_old() else object):  # type: ignore[misc]
    def add_groups(self, group_dict: Any = None, coords: Any = None, dims: Any = None, **named: Any) -> None:
        """A derived group gives way to the user's, where ArviZ would refuse the second of a name."""
        offered = dict(group_dict or {}) | named
        for name in [name for name in offered if name in self.groups() and is_derived(self[name])]:
            if _is_kept(name, self[name], offered[name]):
                del offered[name]
            else:
                delattr(self, name)
        if offered:
            super().add_groups(coords=coords, dims=dims, **offered)

    def extend(self, other: Any, *arguments: Any, **options: Any) -> None:
        """Likewise, where ArviZ would silently keep the first."""
        self.add_groups({name: other[name] for name in other.groups() if name in self and is_derived(self[name])})
        super().extend(other, *arguments, **options)


class DataTree(xr.DataTree):
    __slots__ = ()

    def __setitem__(self, key: str, value: Any) -> None:
        if not (key in self.children and _is_kept(key, self.children[key], value)):
            super().__setitem__(key, value)


def container(groups: dict[str, xr.Dataset]) -> Any:
    return InferenceData(**groups) if is_old() else DataTree.from_dict(groups)
