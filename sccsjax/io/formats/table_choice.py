"""Find the study's table among a file's sheets, data sets or objects."""

from collections.abc import Callable, Sequence

from sccsjax.errors import InputError, suggestion
from sccsjax.io.reading import matches


def chosen_table(
    names: Sequence[str], header: Callable[[str], Sequence[str]], file: str, key: str, sheet: str | None
) -> str:
    """The one that `sheet` names, or else the one whose header has the identifier column."""
    if sheet is not None:
        if not (found := matches(sheet, names)):
            raise InputError(f"{file} has no sheet or object {sheet!r}. {suggestion(sheet, names)}")
        names = [names[i] for i in found]
    headers = {name: columns for name in names if (columns := header(name))}
    tables = [name for name, columns in headers.items() if matches(key, columns)] or list(headers)
    if not tables:
        raise InputError(f"{file} holds no table.")
    if len(tables) > 1:
        raise InputError(f"{file} holds several tables. Set sheet to one of {', '.join(map(repr, tables))}.")
    return tables[0]
