"""Which time effects share the cumulative table, where fine steps cost nothing. All others cut segments."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple


class Axis(NamedTuple):
    """Effects on one axis can be added into one table."""

    is_age: bool
    """Season and calendar time both follow the date."""
    subgroups: Hashable = None
    """The column by whose levels the effects differ."""


def busiest(axes: Mapping[str, Axis], cuts: Mapping[str, float]) -> list[str]:
    """The effects on the axis that would make the most `cuts`."""
    if not axes:
        return []
    members = {axis: [name for name in axes if axes[name] == axis] for axis in axes.values()}
    return max(members.values(), key=lambda names: sum(cuts[name] for name in names))
