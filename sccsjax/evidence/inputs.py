"""Whatever a user gives as sites or controls, as a list of named sources."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sccsjax.api.fit import Fit, analysis_of
from sccsjax.api.identity import data_digest
from sccsjax.api.saved import SavedFit
from sccsjax.errors import InputError, NotApplicableError, warn
from sccsjax.evidence.designs import design_of, refuse_different, refuse_different_words
from sccsjax.evidence.entries import Entries, Question, usable
from sccsjax.evidence.fit_terms import AnyFit, chosen_term, exposure_terms, shared_names, terms_of
from sccsjax.evidence.frames import read_frame
from sccsjax.evidence.from_fits import NoInformationError, Normal, is_telling, tabulated
from sccsjax.evidence.pooled import Pooled, question_of, settings_of
from sccsjax.evidence.pooling import to_calibrate
from sccsjax.evidence.profiles import NormalProfile, Profile, from_table, normal_profile, total
from sccsjax.inference.solved import TermKey
from sccsjax.io.sources import from_table as to_frame
from sccsjax.io.sources import is_table
from sccsjax.io.table import Table
from sccsjax.io.writing import PathLike
from sccsjax.settings import quoted

One: TypeAlias = AnyFit | Profile | Pooled | pd.DataFrame | PathLike
Given: TypeAlias = One | Iterable[One] | Mapping[object, One]
Where: TypeAlias = Mapping[str, object] | None


class Source(NamedTuple):
    name: str
    content: AnyFit | Pooled | Profile | str
    """Text says why it is left out."""
    is_named: bool = True
    """False if only its place in a list tells it from the others."""


def sources_of(given: Given, role: str, term: TermKey | None = None, where: Where = None) -> list[Source]:
    """`role` is "site", "control" or "target". A frame may hold many."""
    if not isinstance(where, Mapping | None):
        raise InputError(f'where must be a dict of columns and values, such as {{"analysis_id": 1}}: {quoted(where)}.')
    found: list[tuple[str | None, AnyFit | Pooled | Profile | str]] = []
    keys, items = {}, _items(given, role)
    for place, (name, item) in enumerate(items, 1):
        if isinstance(item, AnyFit | Pooled | Profile):
            found.append((name, item))
            continue
        entries, keys[name or f"{role} {place}"] = read_frame(_frame(item, role), role, term, where or {})
        if name is None:
            found += entries
        else:
            found += [(f"{name} {own or k}" if entries[1:] else name, one) for k, (own, one) in enumerate(entries, 1)]
    if where and not keys:
        raise InputError("where chooses the rows of frames, but none was given. For fits, name the `term`.")
    _refuse_other_keys(keys)
    sources = [Source(name or f"{role} {k}", one, name is not None) for k, (name, one) in enumerate(found, 1)]
    if twice := [name for name, count in Counter(source.name for source in sources).items() if count > 1]:
        raise InputError(f"the {role} {twice[0]!r} is given twice. If they are two, give them as a dict, by name.")
    return sources


def named_items(given: object) -> list[tuple[Any, Any]]:
    """One thing, a list or a dict, as pairs of a key and a thing. Only a dict has keys."""
    if isinstance(given, Mapping):
        return list(given.items())
    if isinstance(given, Iterable) and not isinstance(given, str) and not is_table(given):
        return [(None, item) for item in given]
    return [(None, given)]


def _items(given: object, role: str) -> list[tuple[str | None, object]]:
    items = [(str(name) if isinstance(given, Mapping) else None, item) for name, item in named_items(given)]
    if not items:
        raise InputError(f"no {role} was given.")
    seen = Counter(Path(item).resolve() if isinstance(item, str | os.PathLike) else id(item) for _, item in items)
    if max(seen.values()) > 1 and role != "target" and all(isinstance(item, One) for _, item in items):
        raise InputError(f"the same {role} is given twice, and would count twice.")
    return items


def _frame(item: object, role: str) -> pd.DataFrame:
    if isinstance(item, pd.DataFrame):
        return item
    if is_table(item):
        return to_frame(item)
    if not isinstance(item, str | os.PathLike):
        kinds = "a fit, a Profile, a frame or the path of a CSV file" + ", or a log ratio with its `std_error`" * (
            role == "target"
        )
        raise InputError(f"a {role} must be {kinds}, not {quoted(item)}.")
    table = Table(item, "site", noun="site")
    return pd.DataFrame({name: _numbers_or_text(table, name) for name in table.columns})


def _numbers_or_text(table: Table, column: str) -> np.ndarray:
    """An id stays as it is written, and an estimate may be infinite."""
    if column not in ("database_id", "databaseId"):
        with suppress(InputError):
            return table.reals(column)
    return table.written(column).to_numpy()


def _refuse_other_keys(keys: Mapping[str, Mapping[str, object]]) -> None:
    for (one, here), (other, there) in combinations([pair for pair in keys.items() if pair[1]], 2):
        if differing := [key for key in here if key in there and str(here[key]) != str(there[key])]:
            key = differing[0]
            raise InputError(
                f"the frames answer different questions: {key} is {here[key]} for {one} but {there[key]} for {other}. "
                "If that is meant, drop the column."
            )


def entry_of(source: Source, term: TermKey | None, role: str = "site") -> Profile | str:
    """Even of a masked fit, so the caller must not hand it out."""
    content = source.content
    if isinstance(content, Profile | str):
        return content
    try:
        if isinstance(content, Pooled):
            return _of_pool(content, term, role)
        return from_table(tabulated(content, term, despite_mask=True))
    except NoInformationError as error:
        return error.reason
    except (InputError, NotApplicableError) as error:
        raise type(error)(f"{source.name}: {error}") from None


def _of_pool(pooled: Pooled, term: TermKey | None, role: str) -> Profile | str:
    """A control enters by its likelihood even under random effects, whose prior would hide the controls' spread."""
    k, question = question_of(pooled, term)
    row, profiles = pooled.table().iloc[k], list(usable(question.entries).values())
    if not profiles:
        return str(row.status)
    if pooled.effects == "fixed" or role == "control":
        return total(profiles)
    if role == "target":
        return to_calibrate(profiles, settings_of(pooled))
    return normal_profile(Normal(row.estimate, row.std_error), "normal approximation of random effects")


def entries_of(sources: Sequence[Source], term: TermKey | None, role: str = "site") -> Entries:
    entries = {source.name: entry_of(source, term, role) for source in sources}
    # Equal profiles are common among many small controls.
    _refuse_repeats(sources, entries, doubt=role == "site")
    return entries


def term_of(source: Source, term: TermKey | None) -> tuple[str, str]:
    """Its effect and label, which are blank if it does not know them."""
    content = source.content
    if isinstance(content, AnyFit):
        chosen = terms_of(content)[chosen_term(content, term)]
        return chosen.effect, chosen.label
    return question_of(content, term)[1][:2] if isinstance(content, Pooled) else ("", "")


def _refuse_repeats(sources: Sequence[Source], entries: Entries, *, doubt: bool = True) -> None:
    """Small studies can have one profile by chance. So fits are judged by their data, and frames are only doubted."""
    _refuse_saved_copies(sources)
    by_numbers: dict[bytes, list[Source]] = {}
    for source in sources:
        profile = entries[source.name]
        if isinstance(profile, str) or (isinstance(profile, NormalProfile) and profile is source.content):
            continue
        alike = by_numbers.setdefault(np.round([profile.points, profile.values], 9).tobytes(), [])
        for other in alike:
            pair = source.content, other.content
            if len({data_digest(analysis_of(one).call) for one in pair if isinstance(one, Fit)}) == 2:
                continue
            if any(isinstance(one, AnyFit) for one in pair):
                raise InputError(f"{other.name} and {source.name} are the same fit, and would count twice.")
            if doubt:
                warn(f"{other.name} and {source.name} have the same profile. Check that one was not given twice.")
        alike.append(source)


def _refuse_saved_copies(sources: Sequence[Source]) -> None:
    """Their curves differ, since a saved fit has no profile."""
    fits = {source.name: source.content for source in sources if isinstance(source.content, Fit)}
    for copy in sources:
        if not isinstance(saved := copy.content, SavedFit):
            continue
        for name, fit in fits.items():
            if saved.n_events == fit.n_events and np.array_equal(saved.estimates, fit.estimates, equal_nan=True):
                raise InputError(f"{name} and {copy.name} are the same fit, and would count twice.")


def _is_telling(source: Source, term: TermKey | None) -> bool:
    if isinstance(source.content, Pooled):
        return question_of(source.content, term)[1].is_masked
    return isinstance(source.content, Fit) and is_telling(source.content, term)


def questions_of(sources: Sequence[Source], term: TermKey | None) -> list[Question]:
    """Of sites. Their designs have to agree. With fits alone and no `term`, there is one for every exposure term."""
    fits = {source.name: source.content for source in sources if isinstance(source.content, AnyFit)}
    refuse_different({name: design_of(fit) for name, fit in fits.items()})
    refuse_different_words(fits)
    if not fits:
        name = term if isinstance(term, str) else ""
        is_masked = any(_is_telling(source, term) for source in sources)
        return [Question(name, name, entries_of(sources, term), is_masked)]
    names = {site: shared_names(fit) for site, fit in fits.items()}
    if term is None and len(fits) == len(sources):
        wanted = [(site, j) for site, fit in fits.items() for j in exposure_terms(fit)]
        if not wanted:
            raise InputError("the fits have no exposure term that is a freely estimated ratio, so none can be pooled.")
    else:
        wanted = [_first_with(fits, term)]
    firsts = {names[site][j]: (site, j) for site, j in reversed(wanted)}
    shared = dict.fromkeys(names[site][j] for site, j in wanted)
    return [_question(sources, fits, names, *firsts[name], term) for name in shared]


def _first_with(fits: Mapping[str, AnyFit], term: TermKey | None) -> tuple[str, int]:
    """A site may lack a term, if it has no such dose or level."""
    faults = []
    for site, fit in fits.items():
        try:
            return site, chosen_term(fit, term)
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _question(
    sources: Sequence[Source],
    fits: Mapping[str, AnyFit],
    names: Mapping[str, list[str]],
    first: str,
    j: int,
    term: TermKey | None,
) -> Question:
    """On term `j` of the site `first`."""
    model = terms_of(fits[first])[j]
    rows = {site: own.index(names[first][j]) for site, own in names.items() if names[first][j] in own}
    if model.effect not in design_of(fits[first]).get("exposures", ()):
        _refuse_other_levels({site: fits[site] for site in rows}, model.effect)
    entries = {
        source.name: "it has no such term"
        if source.name in fits and source.name not in rows
        else entry_of(source, rows.get(source.name, term))
        for source in sources
    }
    _refuse_repeats(sources, entries)
    is_masked = any(_is_telling(one, rows.get(one.name, term)) for one in sources if one.name in usable(entries))
    return Question(model.effect, model.label, entries, is_masked)


def _refuse_other_levels(fits: Mapping[str, AnyFit], effect: str) -> None:
    """A level's ratio is to a reference level, which may be another one where the levels are not the same."""
    levels = {
        site: {name for name, term in zip(shared_names(fit), terms_of(fit), strict=True) if term.effect == effect}
        for site, fit in fits.items()
    }
    for (one, here), (other, there) in combinations(levels.items(), 2):
        if here != there:
            raise InputError(
                f"{effect} has other terms at {one} than at {other}, so their ratios may not be comparable."
            )
