"""Read Parquet files."""

from pathlib import Path

import pyarrow as pa

from sccsjax import limits
from sccsjax.data.reading import Reading


def read(path: Path, key: str, reading: Reading) -> pa.Table:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        cells = file.metadata.num_rows * file.metadata.num_columns
        limits.check(cells, limits.FILE_CELLS, f"cells in {path.name}", "Keep only the study's rows and columns.")
        return file.read()
