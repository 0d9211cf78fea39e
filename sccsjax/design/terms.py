"""The rows of a result's table, before they have estimates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped


@dataclass(frozen=True)
class Term:
    effect: str
    label: str
    kind: str = "covariate"
    """`window` and `group` are indicators, which have events and time at risk. A `basis` function of a spline,
    a `covariate` and the `dependence` do not."""
    dose: int | None = None
    across_doses: str = ""
    """The label without the dose. Terms that share it differ by dose alone."""
    scale: float = 1.0
    """The typical size of what the parameter multiplies."""
    follows: str | None = None
    """For a window after an exposure, whose doses it follows, such as "brand A, dose 2". Blank if it follows all."""
    against: tuple[str, ...] = ()
    """In a formula, the reference level of each of its categories."""

    @property
    def name(self) -> str:
        return self.effect if self.label == self.effect else f"{self.effect}: {self.label}"

    @property
    def is_indicator(self) -> bool:
        return self.kind in ("window", "group")

    def interaction_with(self, other: "Term") -> "Term":
        kind = "window" if self.is_indicator and other.is_indicator else "covariate"
        return Term(
            f"{self.effect} x {other.effect}", f"{self.label} x {other.label}", kind, scale=self.scale * other.scale
        )


class Curve(NamedTuple):
    """An effect at many times: columns that say which, and for each the value of the effect's terms."""

    axes: dict[str, Shaped[np.ndarray, " points"]]
    basis: Float[np.ndarray, "points terms"]
