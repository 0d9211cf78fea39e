"""A [[variant]] of a study file: the whole study that it stands for, from the main one and its changes."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from sccsjax.errors import InputError, suggestion
from sccsjax.settings import listed, quoted

MAIN = "main analysis"
_MERGED = ("data", "model", "dependence")
"""The sections whose keys change one by one. A time effect's keys go together, so it is replaced whole."""
Content = dict[str, Any]


class Changed(NamedTuple):
    name: str
    content: Content
    """The keys of a study file."""
    subgroup: dict[str, tuple[object, ...]]
    """The levels that are kept, by column."""


@contextmanager
def faults_of_variant(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(*(f"in variant {name!r}, {fault}" for fault in error.faults)) from None


def check_variant_names(names: Sequence[object]) -> None:
    for name, count in Counter([MAIN, *map(str, names)]).items():
        if count > 1:
            raise InputError(f"two analyses are called {name!r}. Give each variant a name of its own.")
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError('each variant needs a name, such as name = "first events only".')


def variant_sections(sections: object) -> list[Mapping[str, Any]]:
    if not isinstance(sections, list) or not all(isinstance(section, Mapping) for section in sections):
        raise InputError("write each variant under [[variant]], with two brackets.")
    check_variant_names([section.get("name", k) for k, section in enumerate(sections)])
    return sections


def changed(main: Mapping[str, Any], section: Mapping[str, Any]) -> Changed:
    """What `without` names is taken out first. Keys that no study has are left for its reader to refuse."""
    changes = dict(section)
    name, subgroup = changes.pop("name"), _subgroup(changes.pop("subgroup", {}))
    if not changes and not subgroup:
        raise InputError("it changes nothing. Give it a method, a subgroup, or keys of the study's sections.")
    if forbidden := [key for key in ("variant", "each", "negative_controls", "monitor") if key in changes]:
        raise InputError(f'it cannot have {forbidden[0]!r}. For one subgroup, write subgroup = {{ sex = "f" }}.')
    content = {key: dict(value) if isinstance(value, Mapping) else value for key, value in main.items()}
    content.pop("negative_controls", None)
    content.pop("monitor", None)
    exposures = {exposure["name"]: dict(exposure) for exposure in content.pop("exposure", [])}
    for path in listed(changes.pop("without", ())):
        _remove(path, content, exposures)
    given = changes.pop("exposure", [])
    for keys in [given] if isinstance(given, Mapping) else listed(given):
        exposures.setdefault(_exposure_name(keys, exposures), {}).update(keys)
    for key, value in changes.items():
        content[key] = {**content.get(key, {}), **value} if key in _MERGED and isinstance(value, Mapping) else value
    return Changed(name, content | ({"exposure": list(exposures.values())} if exposures else {}), subgroup)


def _subgroup(section: object) -> dict[str, tuple[object, ...]]:
    if not isinstance(section, Mapping) or not all(map(listed, section.values())):
        raise InputError(f'subgroup gives the levels to keep, as in {{ sex = "f" }}, not {quoted(section)}.')
    return {column: listed(levels) for column, levels in section.items()}


def _remove(path: object, content: Content, exposures: dict[str, Content]) -> None:
    """A path is a section, "exposure.NAME", or a key of one of those, such as "data.ages"."""
    holders: dict[str, tuple[Content, str]] = {}
    sections = [(name, content, name) for name in content if name != "method"]
    for prefix, holder, name in sections + [(f"exposure.{name}", exposures, name) for name in exposures]:
        holders[prefix] = holder, name
        if isinstance(holder[name], dict):
            holders |= {f"{prefix}.{key}": (holder[name], key) for key in holder[name] if key != "name"}
    if not isinstance(path, str) or path not in holders:
        raise InputError(f"`without` has {quoted(path)}, which the study does not. {suggestion(str(path), holders)}")
    holder, key = holders[path]
    del holder[key]
    if path == "data.exclude":
        for companion in ("exclude_start", "exclude_end", "keep_admissions"):
            holder.pop(companion, None)


def _exposure_name(keys: object, exposures: Mapping[str, Content]) -> str:
    """It may be left out if the study has one exposure."""
    if not isinstance(keys, Mapping):
        raise InputError(f"an exposure is a table of keys, such as {{ windows = [[0, 7]] }}, not {quoted(keys)}.")
    if "name" not in keys and len(exposures) != 1:
        raise InputError(f"its exposure needs a `name`, since the study has {len(exposures)}.")
    name = str(keys.get("name", next(iter(exposures), "")))
    if name not in exposures and not {"start", "concepts", "cohorts"} & set(keys):
        raise InputError(f"the study has no exposure {name!r} to change. {suggestion(name, exposures)}")
    return name
