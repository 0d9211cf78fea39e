"""Build columns from what another program stores, marking the cells that can't be read truly."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
import pandas as pd

from sccsjax.io.cells import NOT_A_VALUE, Unreadable, spelt

_FIRST_SECOND, _LAST_SECOND = np.array(["0001-01-03", "9999-12-29"], "datetime64[s]").astype(np.int64)


def frame_of(names: Sequence[str], columns: Sequence[pd.Series]) -> pd.DataFrame:
    """Names may repeat."""
    return pd.DataFrame(dict(enumerate(columns)), copy=False).set_axis(pd.Index(names, dtype=object), axis="columns")


def with_unreadable(column: pd.Series, rows: np.ndarray, stored: np.ndarray, problem: str, advice: str) -> pd.Series:
    """The column with `rows` unreadable. A message shows their `stored` values."""
    if not rows.any():
        return column
    cells = column.to_numpy(object, copy=True)
    codes, values = pd.factorize(stored[rows], use_na_sentinel=False)
    cells[rows] = np.array([Unreadable(spelt(value), problem, advice) for value in values], object)[codes]
    return pd.Series(cells, dtype=object)


def timestamps(seconds: np.ndarray, zone: str | tzinfo | None = None) -> pd.Series:
    """From seconds since 1970, as clock times in `zone`. Far years stay far, and are refused if used as times."""
    endless = np.isinf(seconds)
    near = np.where(endless, np.nan, np.clip(np.floor(seconds), _FIRST_SECOND, _LAST_SECOND))
    column = pd.Series(near.astype("datetime64[s]"))
    if zone:
        column = column.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    return with_unreadable(column, endless, seconds, "has infinite dates", NOT_A_VALUE)


def decoded(words: Sequence[bytes | None], encoding: str) -> list[str | Unreadable | None]:
    def text(word: bytes) -> str | Unreadable:
        try:
            return word.decode(encoding)
        except (UnicodeError, LookupError):
            advice = 'Set encoding to its code page, such as "cp1252", "cp1251" or "gbk".'
            return Unreadable(word.decode("ascii", "backslashreplace"), f"is not valid {encoding} text", advice)

    known = {word: None if word is None else text(word) for word in set(words)}
    return [known[word] for word in words]
