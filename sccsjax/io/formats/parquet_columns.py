"""One type for a column that the parts of a Parquet data set store in several ways."""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

TEXT = pa.large_string()


def common_type(kinds: Collection[pa.DataType]) -> pa.DataType:
    """Where nothing else fits all, it is text, which is then read or refused as in a text file."""
    if len(kinds) <= 1 and pa.string_view() not in kinds:  # Arrow cannot take rows from a view
        return next(iter(kinds), pa.null())
    if all(pa.types.is_dictionary(kind) and _is_text(kind.value_type) for kind in kinds):
        return pa.dictionary(pa.int32(), TEXT)
    plain = {kind.value_type if pa.types.is_dictionary(kind) else kind for kind in kinds}
    if all(pa.types.is_integer(kind) or pa.types.is_boolean(kind) for kind in plain):
        return pa.int64()
    if all(map(_is_number, plain)):
        return pa.float64() if any(map(pa.types.is_floating, plain)) else pa.decimal256(76, 38)
    if all(pa.types.is_date(kind) or pa.types.is_timestamp(kind) for kind in plain):
        return pa.timestamp("us") if any(map(pa.types.is_timestamp, plain)) else pa.date32()
    return pa.duration("us") if all(map(pa.types.is_duration, plain)) else TEXT


def converted(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """Raises an `ArrowException` if a value would change."""
    if column.type == kind:
        return column
    if column.null_count == len(column):
        return pa.chunked_array([pa.nulls(len(column), kind)])
    if pa.types.is_dictionary(column.type) and not pa.types.is_dictionary(kind):
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type):
        # The time of day stays, since it may show that these are midnights of another zone.
        local = pc.floor_temporal(pc.local_timestamp(column) if column.type.tz else column, unit="second")
        days = local.cast(pa.date32())
        column = days if days.cast(local.type).equals(local) else local
    elif pa.types.is_boolean(column.type) and kind != TEXT:
        column = column.cast(pa.int8())
    elif column.type == pa.float32():
        if (pc.max(pc.abs(column)).as_py() or 0) >= 2**24:
            raise pa.ArrowInvalid("single precision has lost digits, which a wider type would hide")
        column = column.cast(TEXT)  # so that 0.1 is the same number in all parts
    elif pa.types.is_decimal(column.type) and pa.types.is_floating(kind):
        column = column.cast(TEXT)  # Arrow's direct cast can be off in the last digit
    elif pa.types.is_duration(column.type) and kind == TEXT:
        raise pa.ArrowInvalid("a duration as text has no unit")
    return column.cast(kind)


def _is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def _is_number(kind: pa.DataType) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)
