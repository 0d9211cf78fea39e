"""`scan`, which looks for the risk window, and its result."""

from collections.abc import Sequence
from functools import partial

from sccsjax.api.calls import Call
from sccsjax.data.series import CaseSeries
from sccsjax.design.design import Interactions
from sccsjax.design.exposure import Exposure, check_exposures
from sccsjax.design.scales import TimeSetting
from sccsjax.engine.placement.runs import chosen_seed, run_blocks
from sccsjax.errors import warn
from sccsjax.inference.scan_replicates import BLOCK, Redrawing
from sccsjax.io.writing import PathLike
from sccsjax.models.scri import scri_model
from sccsjax.models.standard import standard_model
from sccsjax.monitor.scan_result import Scan
from sccsjax.monitor.scan_search import Search
from sccsjax.settings import listed, whole_number


def scan(
    series: CaseSeries,
    exposure: Exposure,
    lengths: Sequence[int] = (2, 28),
    *,
    replicates: int = 9_999,
    seed: int | None = None,
    age: TimeSetting | None = None,
    season: TimeSetting | None = None,
    calendar: TimeSetting | None = None,
    adjust_for: Exposure | Sequence[Exposure] = (),
    interactions: Interactions = (),
    end_probe: int = 0,
    min_events: int = 2,
    min_share: float = 0,
    progress: bool = True,
    checkpoint: PathLike | None = None,
) -> Scan:
    """Finds the days after an exposure with the clearest excess of events, and a p-value that allows for the search.

    The model is `standard`, or `scri` if an exposure has control windows. The search holds its other terms at their
    estimates without the window. Each replicate draws every event again within its case, under that same model.

    Args:
        series: The cases, with their observation and events, in whole days.
        exposure: Its one window after the dose holds all the days to search, as in `windows=[(1, 42)]`. Windows
            before the dose, one for day 0 or days 0 to 1, and a washout keep terms of their own.
        lengths: The fewest and the most days of a window.
        replicates: How many data sets to draw. The smallest p-value is 1 / (replicates + 1).
        seed: By default a new one, which the result keeps.
        age: `Groups` or a `Spline` of age. With dates it needs the series' `birth`.
        season: `Groups` or a `Spline` of the day of the year. It needs dates.
        calendar: `Groups` or a `Spline` of calendar time.
        adjust_for: Other exposures, whose windows are fixed.
        interactions: Pairs of the names of those other exposures, as in `standard`.
        end_probe: As in `standard`.
        min_events: The fewest events with which a window can score.
        min_share: A window's length must be at least this share of its last day, which rules out short, late ones.
        progress: Whether to show a progress bar.
        checkpoint: A folder, from whose finished blocks a run that was stopped goes on. It needs a `seed`.

    Returns:
        The `Scan`. Print it, or read its `table()`. The best window's ratio is biased upward.

    Raises:
        InputError: The data or a setting have faults; the exposure has no one window of fixed days, or has `by`,
            `by_dose`, a `value` or a spline; or the checkpoint is that of another run.
        NotApplicableError: Times are fractional, or an exposure has a penalty.
        ConvergenceError: The model without the window has no solution.
    """
    check_exposures(exposures := [exposure, *listed(adjust_for)])
    builder = scri_model if any(one.control for one in exposures) else standard_model
    settings = {"age": age, "season": season, "calendar": calendar, "interactions": interactions}
    call = Call(builder, (series, *exposures), settings | {"end_probe": end_probe})
    return scan_call(call, 0, lengths, min_events, min_share, replicates, seed, progress, checkpoint)


def scan_call(
    call: Call,
    place: int,
    lengths: Sequence[int],
    min_events: int,
    min_share: float,
    replicates: int,
    seed: int | None,
    progress: bool,
    checkpoint: PathLike | None,
) -> Scan:
    """Within the window of the call's exposure at this `place`."""
    replicates, seed = whole_number(replicates, 1, "replicates"), chosen_seed(seed, checkpoint, "a scan")
    search = Search.of(call, place, lengths, min_events, min_share)
    task = Redrawing.of(search.patterns, search.holding, search.statistics, seed)
    arrays = run_blocks(task, replicates, BLOCK, progress, checkpoint, partial(search.identity, seed))
    result = Scan(search, arrays["maxima"], seed)
    for caution in result.cautions[1:]:
        warn(caution)
    return result
