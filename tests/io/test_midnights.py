"""Local midnights that were stored in another zone get a warning, from any source. True times of day do not."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sccsjax import SccsWarning
from sccsjax.io.table import Table

DAYS = pd.Series(pd.date_range("2022-01-10", periods=12, freq="29D"))


def written(folder, write, name="doses"):
    write(folder / name)
    return folder / name


def in_parts(frame, folder):
    frame[:6].to_parquet(folder / "a.parquet")
    frame[6:].assign(dose=DAYS[6:].dt.date).to_parquet(folder / "b.parquet")
    return folder


SOURCES = {
    "frame": lambda frame, _: frame,
    "no zone": lambda frame, _: frame.assign(dose=frame.dose.dt.tz_localize(None)),
    "objects": lambda frame, _: frame.astype({"dose": object}),
    "categories": lambda frame, _: frame.astype({"dose": "category"}),
    "arrow": lambda frame, _: pa.Table.from_pandas(frame),
    "twelve hours": lambda frame, _: frame.assign(dose=frame.dose.dt.strftime("%d %b %Y %I:%M %p")),
    "text": lambda frame, folder: written(folder, lambda path: frame.to_csv(path, date_format="%Y-%m-%dT%H:%M:%SZ")),
    "partitions": lambda frame, folder: written(folder, lambda path: frame.to_parquet(path, partition_cols=["dose"])),
    "int96": lambda frame, folder: written(
        folder, lambda path: pq.write_table(pa.table(frame), path, use_deprecated_int96_timestamps=True), "d.parquet"
    ),
    "beside dates": in_parts,
}


@pytest.mark.parametrize("zone", ["Europe/Oslo", "Europe/London", "Asia/Kolkata", "Pacific/Auckland"])
@pytest.mark.parametrize("source", SOURCES)
def test_midnights_east_of_utc(source, zone, tmp_path):
    frame = pd.DataFrame({"case": range(12), "dose": DAYS.dt.tz_localize(zone).dt.tz_convert("UTC")})
    with pytest.warns(SccsWarning, match="'dose' looks like midnights of another time zone"):
        Table(SOURCES[source](frame, tmp_path), "case").times("dose")


@pytest.mark.parametrize("minutes", [[0], [720], [300, 240], [1439], [1320, 610, 847], [0] * 11 + [840]])
@pytest.mark.parametrize("source", ["frame", "text"])
def test_days_that_are_right_get_no_warning(source, minutes, tmp_path):
    stamps = DAYS + pd.to_timedelta((minutes * 12)[:12], "min")
    frame = pd.DataFrame({"case": range(12), "dose": stamps.dt.tz_localize("UTC")})
    days = Table(SOURCES[source](frame, tmp_path), "case").times("dose").values
    assert days.tolist() == (DAYS - pd.Timestamp("1970-01-01")).dt.days.tolist()
