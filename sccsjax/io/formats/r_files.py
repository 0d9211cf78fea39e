"""Find the study's data frame in a file from R's save() or saveRDS(). No other object is converted."""

from pathlib import Path

from sccsjax.errors import InputError
from sccsjax.io.formats import r_objects as r
from sccsjax.io.formats.compression import unpacked
from sccsjax.io.formats.r_columns import attribute, column, expanded
from sccsjax.io.formats.r_objects import RObject
from sccsjax.io.formats.stored_columns import frame_of
from sccsjax.io.formats.table_choice import chosen_table
from sccsjax.io.loaded_table import LoadedTable
from sccsjax.io.reading import Reading


def read(path: Path, key: str, reading: Reading) -> LoadedTable:
    content = r.unserialised(unpacked(path.read_bytes(), path.name), reading.encoding)
    frames = _frames(content, reading.sheet or path.stem)
    if not frames:
        raise InputError(f"{path.name} holds no data frame. In R, save the table on its own with saveRDS().")
    frame = frames[
        chosen_table(list(frames), lambda name: attribute(frames[name], "names"), path.name, key, reading.sheet)
    ]
    rows = _rows(frame)
    names, columns = attribute(frame, "names"), [column(stored, rows) for stored in frame.value]
    named = list(zip(names, columns, strict=True))
    return LoadedTable(
        frame_of(names, [found.values for found in columns]),
        path.name,
        cautions={name: found.caution for name, found in named if found.caution},
        units={name: found.unit for name, found in named if found.unit},
    )


def _frames(content: RObject, name: str) -> dict[str, RObject]:
    """The file's one object, or those of its workspace or list. Lists in a workspace are a last resort."""
    if _is_frame(content):
        return {name: expanded(content)}
    members = _members(content)
    if not any(map(_is_frame, members.values())):
        members = {f"{outer}${inner}": item for outer in members for inner, item in _members(members[outer]).items()}
    return {name: expanded(item) for name, item in members.items() if _is_frame(item)}


def _members(container: RObject) -> dict[str, RObject]:
    if container.kind == r.PAIRS:
        return {str(tag): item for tag, item in container.value}
    if container.kind != r.LIST:
        return {}
    names = attribute(container, "names") or [""] * len(container.value)
    return {name or str(k): item for k, (name, item) in enumerate(zip(names, container.value, strict=True), 1)}


def _is_frame(stored: RObject) -> bool:
    return "data.frame" in attribute(stored, "class") and expanded(stored).kind == r.LIST


def _rows(frame: RObject) -> int:
    """Plain row numbers are stored as NA and their count."""
    if "row.names" not in frame.attributes:
        return len(expanded(frame.value[0]).value)
    names = expanded(frame.attributes["row.names"])
    counted = names.kind == r.INTEGER and len(names.value) == 2 and names.value[0] == r.NA_INTEGER
    return abs(int(names.value[1])) if counted else len(names.value)
