"""The same fits by other packages. They are peers for benchmarks, never dependencies."""

import importlib.util
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.measure import REFERENCE
from benchmarks.workloads import Workload


def split_vaccine(workload: Workload) -> pd.DataFrame:
    """A row for each case, age group and window, cut here without the package."""
    frame, cuts = workload.frame, np.array(workload.study["age"]["cuts"])
    start, stop, event = (
        frame.start.to_numpy()[:, None],
        frame.end.to_numpy()[:, None] + 1,
        frame.event.to_numpy()[:, None],
    )
    windows = (frame[["dose1", "dose2"]].fillna(1e6).to_numpy(int)[:, :, None] + [-28, 0, 8, 29]).reshape(-1, 8)
    edges = np.sort(np.c_[start, stop, windows, np.tile(cuts, (len(frame), 1))].clip(start, stop))
    low, high = edges[:, :-1], edges[:, 1:]
    window = np.array([0, 1, 2, 3, 0, 4, 5, 6, 0])[(low[:, :, None] >= windows[:, None]).sum(2)]
    case, piece = np.nonzero(high > low)
    rows = pd.DataFrame({"case": case, "age": np.digitize(low[case, piece], cuts), "days": (high - low)[case, piece]})
    rows["events"] = ((low <= event) & (event < high))[case, piece].astype(int)
    rows["log_days"] = np.log(rows.days)
    return rows.assign(**{f"w{k}": (window[case, piece] == k).astype(float) for k in range(1, 7)})


def pyfixest_windows(rows: pd.DataFrame) -> np.ndarray:
    """The estimates of the windows w1, w2, ..., with the case and every scale of time absorbed."""
    import pyfixest

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        windows, absorbed = rows.filter(regex=r"^w\d+$"), rows.filter(["case", "age", "month"])
        formula = f"events ~ {' + '.join(windows)} | {' + '.join(absorbed)}"
        return pyfixest.fepois(formula, rows, offset="log_days", vcov="iid").coef().to_numpy()


def split_claims(workload: Workload, age_days: int) -> pd.DataFrame:
    """A row for each case, calendar month, age group and window, cut here without the package."""
    dates = workload.frame.drop(columns="case")
    day = {name: dates[name].to_numpy("M8[D]").astype(np.int64)[:, None] for name in dates}
    months = np.arange("2010-01", "2020-01", dtype="M8[M]").astype("M8[D]").astype(np.int64)
    birthdays = day["birth"] + np.arange(0, 100 * 365, age_days)
    windows = np.c_[day["era_start"] - 30, day["era_start"], day["era_end"] + 1]
    start, stop = day["start"], day["end"] + 1
    edges = np.sort(np.c_[start, stop, windows, birthdays, np.tile(months, (len(dates), 1))].clip(start, stop))
    case, piece = np.nonzero(np.diff(edges))
    low, high = edges[case, piece], edges[case, piece + 1]
    event, window = day["event"][case, 0], (low[:, None] >= windows[case]).sum(1)
    groups = {"case": case, "age": (low - day["birth"][case, 0]) // age_days, "month": np.digitize(low, months)}
    counts = {"events": ((low <= event) & (event < high)).astype(int), "log_days": np.log(high - low)}
    return pd.DataFrame(groups | counts | {f"w{k}": (window == k).astype(float) for k in (1, 2)})


def yardstick() -> Callable[[pd.DataFrame], np.ndarray] | None:
    """A JAX fit that is hard-wired for `vaccine` and checks nothing. Importing it turns on float64 globally."""
    path = REFERENCE / "bench" / "yardstick.py"
    spec = importlib.util.spec_from_file_location("yardstick", path)
    if not path.exists() or spec is None or spec.loader is None:
        return None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.fit
