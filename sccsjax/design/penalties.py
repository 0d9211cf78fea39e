"""Penalties on terms, as the user asks for them and as the design holds them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sccsjax.settings import listed, one_of, positive, whole_number


@dataclass(frozen=True)
class Penalty:
    """Shrinks an exposure's terms towards no effect, so that a model can adjust for very many drugs.

    Attributes:
        kind: `"lasso"` takes strength * sum |beta| from the log-likelihood, `"ridge"` strength * sum beta^2 / 2.
        strength: A positive number. By default it is chosen by cross-validation over cases.
        folds: How many parts the cross-validation has, at least 2.
        exempt: Levels of the exposure's `by` column that are not penalised: the drugs of interest.

    Raises:
        InputError: A setting is out of range. A level in `exempt` that the data lack is refused by the fit.
    """

    kind: Literal["lasso", "ridge"]
    _: KW_ONLY
    strength: float | None = None
    folds: int = 5
    exempt: Sequence[str | int] | str = ()

    def __post_init__(self) -> None:
        one_of(self.kind, ("lasso", "ridge"), "the kind of penalty")
        whole_number(self.folds, 2, "folds")
        if self.strength is not None:
            positive(self.strength, "strength")
        object.__setattr__(self, "exempt", tuple(map(str, listed(self.exempt))))


class Shrinkage(NamedTuple):
    """A penalty on some terms. A `strength` of None is still to be chosen."""

    effect: str
    kind: str
    """`lasso`, `ridge` or `roughness`."""
    terms: Int[np.ndarray, " penalised"]
    strength: float | None
    roughness: Float[np.ndarray, "penalised penalised"] | None = None
    """S, where the penalty is strength * beta' S beta / 2."""
    folds: int = 0


def shrunk_terms(penalties: Sequence[Shrinkage]) -> Int[np.ndarray, " shrunk"]:
    """Those under a lasso or a ridge."""
    return np.concatenate([np.zeros(0, int), *(penalty.terms for penalty in penalties if penalty.roughness is None)])
