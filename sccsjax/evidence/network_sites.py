"""The sites' files and results among what is given to `pool`, and the refusal of those that cannot go together."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sccsjax.errors import InputError, warn
from sccsjax.evidence.designs import refuse_different
from sccsjax.evidence.inputs import named_items
from sccsjax.evidence.site import Site, record_of
from sccsjax.io.writing import PathLike
from sccsjax.output import site_file
from sccsjax.output.site_file import OutcomeRecord, SiteRecord, TermRecord


class Sorted(NamedTuple):
    sites: dict[str, SiteRecord]
    others: list[Any] | dict[object, Any]
    """Named if the sites were."""
    files: list[PathLike]


def sorted_out(given: object) -> Sorted:
    """A path that ends in .json is a site's file. A dict's key replaces the name in it."""
    items = named_items(given)
    sites = [(name, _record(item)) for name, item in items if _is_site(item)]
    for names in ([site.name for _, site in sites], [str(name) for name, _ in sites if name is not None]):
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"the site {twice[0]!r} is given twice, and would count twice.")
    others = [(name, item) for name, item in items if not _is_site(item)]
    return Sorted(
        {site.name if name is None else str(name): site for name, site in sites},
        dict(others) if isinstance(given, Mapping) else [item for _, item in others],
        [os.path.abspath(os.path.expanduser(item)) for _, item in items if isinstance(item, str | os.PathLike)],
    )


def _is_site(item: object) -> bool:
    return isinstance(item, Site) or (
        isinstance(item, str | os.PathLike) and Path(item).suffix.lower() in site_file.SUFFIXES
    )


def _record(item: Site | PathLike) -> SiteRecord:
    return record_of(item) if isinstance(item, Site) else site_file.read(item)


def refuse_unlike(sites: Mapping[str, SiteRecord]) -> None:
    """And one site under two names."""
    refuse_different({name: site.design for name, site in sites.items()})
    for (one, here), (other, there) in combinations(sites.items(), 2):
        _refuse_other_levels(one, here, other, there)
        if _has_same_numbers(here, there):
            # Two sites with a case or two, and nothing else to show, can agree by chance.
            if here.outcome.n_cases is None and there.outcome.n_cases is None and not _shared_controls(here, there):
                warn(f"{one} and {other} have the same profiles. Check that one site was not given twice.")
            else:
                raise InputError(
                    f"{one} and {other} have the same numbers: one site under two names would count twice."
                )


def _refuse_other_levels(one: str, here: SiteRecord, other: str, there: SiteRecord) -> None:
    """A formula's level is compared with a reference level, which may be another one where the levels differ."""
    exposures = here.design.get("exposures") or ()
    levels = [
        {(term.effect, term.key) for term in site.outcome.terms if term.effect not in exposures}
        for site in (here, there)
    ]
    effects = [{effect for effect, _ in own} for own in levels]
    if differing := sorted({effect for effect, _ in levels[0] ^ levels[1]} & effects[0] & effects[1]):
        raise InputError(f"{differing[0]} has other terms at {one} than at {other}, so they may not be comparable.")


def _shared_controls(here: SiteRecord, there: SiteRecord) -> list[tuple[OutcomeRecord, OutcomeRecord]]:
    fitted = {control.key: control for control in there.controls if control.terms}
    return [(control, fitted[control.key]) for control in here.controls if control.terms and control.key in fitted]


def _has_same_numbers(here: SiteRecord, there: SiteRecord) -> bool:
    """In all that both show, so whatever their masks and lists of controls. Something has to be shown by both."""
    pairs: list[tuple[Sequence[float], Sequence[float]]] = []
    for one, other in [(here.outcome, there.outcome), *_shared_controls(here, there)]:
        if [term.key for term in one.terms] != [term.key for term in other.terms]:
            return False
        pairs.append((_totals(one), _totals(other)))
        for terms in zip(one.terms, other.terms, strict=True):
            pairs += _numbers(*terms)
    # The systematic error depends on the list of controls.
    figures = [[check.figure for check in site.checks if check.check != "systematic error"] for site in (here, there)]
    pairs.append((figures[0], figures[1]))
    if any(len(left) != len(right) for left, right in pairs):
        return False
    left, right = (np.concatenate(side) for side in zip(*pairs, strict=True))
    shown = ~np.isnan(left) & ~np.isnan(right)
    return bool(shown.any()) and np.allclose(left[shown], right[shown], rtol=1e-6, atol=1e-5)


def _totals(fitted: OutcomeRecord) -> list[float]:
    return [np.nan if total is None else total for total in (fitted.n_cases, fitted.n_events)]


def _numbers(one: TermRecord, other: TermRecord) -> list[tuple[Sequence[float], Sequence[float]]]:
    counts = [one.events, one.time_at_risk], [other.events, other.time_at_risk]
    return [counts, (one.profile.value, other.profile.value)] if one.profile and other.profile else [counts]
