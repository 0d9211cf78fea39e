"""The terms of a case series model."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sccsjax import limits
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.layers import Layer
from sccsjax.design.penalties import Shrinkage, shrunk_terms
from sccsjax.design.scales import TimeEffect
from sccsjax.design.terms import Curve, Term
from sccsjax.errors import InputError
from sccsjax.settings import listed, one_of, quoted

Interactions = Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Design:
    """Its terms are those of the exposures, then of the time effects, the probes and the products."""

    exposures: Sequence[Layer]
    effects: Sequence[TimeEffect]
    products: Sequence[tuple[int, int]] = ()
    """Pairs of exposure terms whose product is a term too."""
    probes: Sequence[Layer] = ()
    """Further terms, with which an assumption is checked or allowed for."""

    @classmethod
    def of(
        cls,
        exposures: Sequence[Layer],
        effects: Sequence[TimeEffect],
        interactions: Interactions = (),
        probes: Sequence[Layer] = (),
    ) -> "Design":
        design = cls(exposures, effects, _products(exposures, interactions), probes)
        shrunk = len(shrunk_terms(design.penalties))
        limits.check(len(design.terms) - shrunk, limits.PARAMETERS, "parameters", "Use fewer windows or wider groups.")
        limits.check(shrunk, limits.PENALISED, "penalised terms", "Use fewer windows or levels.")
        return design

    @cached_property
    def terms(self) -> list[Term]:
        plain = [term for source, _ in self.sources() for term in source.terms]
        return plain + [plain[left].interaction_with(plain[right]) for left, right in self.products]

    def sources(self) -> Iterator[tuple[Layer | TimeEffect, range]]:
        """Each exposure, time effect and probe, with the places of its terms."""
        sources: list[Layer | TimeEffect] = [*self.exposures, *self.effects, *self.probes]
        first = 0
        for source in sources:
            yield source, range(first, first + len(source.terms))
            first += len(source.terms)

    @property
    def penalties(self) -> list[Shrinkage]:
        return [
            penalty._replace(terms=penalty.terms + places.start)
            for source, places in self.sources()
            for penalty in source.penalties
        ]

    def curves(self) -> dict[str, Curve]:
        """A time effect that was left with no terms has one too, which is 1 throughout."""
        smooth_exposures = {layer.terms[0].effect: layer.curve for layer in self.exposures if layer.curve}
        return smooth_exposures | {effect.scale.name: effect.curve for effect in self.effects}

    def centred(self, cohort: AnyCohort) -> "Design":
        """With each quantity counted from its middle, where its origin cancels. Far from 0 it would lose digits."""
        multiplied = set(itertools.chain(*self.products))
        exposures = [
            layer if places.start in multiplied else layer.centred(cohort)
            for layer, (_, places) in zip(self.exposures, self.sources(), strict=False)
        ]
        return replace(self, exposures=exposures)


def _products(exposures: Sequence[Layer], interactions: Interactions) -> list[tuple[int, int]]:
    effects = [term.effect for layer in exposures for term in layer.terms]
    products: list[tuple[int, int]] = []
    for pair in map(listed, listed(interactions)):
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(
                f'interactions must be pairs of exposures, such as [["a", "b"]], not {quoted(interactions)}.'
            )
        for name in pair:
            one_of(name, dict.fromkeys(effects), "an exposure in interactions")
        left, right = ([j for j, effect in enumerate(effects) if effect == name] for name in pair)
        limits.check(len(left) * len(right), limits.PARAMETERS, "interaction terms", "Use fewer windows or levels.")
        products += itertools.product(left, right)
    return products
