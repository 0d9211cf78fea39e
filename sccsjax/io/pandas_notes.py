"""What pandas notes in an Arrow schema about the frame that it came from."""

import json
from contextlib import suppress

import pyarrow as pa


def range_indexes(schema: pa.Schema) -> dict[str, range]:
    """The named indexes of evenly spaced numbers, which pandas describes and does not store."""
    with suppress(ValueError, KeyError, TypeError, AttributeError):  # other writers imitate pandas' notes
        indexes = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
        return {
            str(index["name"]): range(index["start"], index["stop"], index["step"])
            for index in indexes
            if not isinstance(index, str) and index.get("name") is not None and str(index["name"]) not in schema.names
        }
    return {}
