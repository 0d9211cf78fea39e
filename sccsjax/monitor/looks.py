"""One look of a sequential test on a study: from this week's data and the record to a result and a new record."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from sccsjax.api.study import Study, StudySource
from sccsjax.api.study_monitor import Monitor
from sccsjax.errors import InputError, warn
from sccsjax.io.sources import Source
from sccsjax.io.writing import PathLike, expanded, refuse_inputs
from sccsjax.monitor.chances import chances_by_days, weighted_chances
from sccsjax.monitor.changes import Comparison, compare
from sccsjax.monitor.current import Current, day_number, written_day
from sccsjax.monitor.doubts import warn_of_untested_events
from sccsjax.monitor.horizon import AsOf, Horizon
from sccsjax.monitor.monitoring import Monitoring, monitoring_of
from sccsjax.monitor.notes import design_notes, record_notes
from sccsjax.monitor.spending import NewEvents, tested_looks
from sccsjax.monitor.trials import RISK, PerEvent
from sccsjax.monitor.watched import design_of, monitor_of, refuse_changed, time_settings
from sccsjax.output import look_record
from sccsjax.output.destinations import check_output
from sccsjax.output.look_record import Amendment, Look, LookRecord, Trial
from sccsjax.output.monitoring_views import Counts, LookRow
from sccsjax.settings import check_switches

_MOST_NAMED = 20


def take_look(
    study: StudySource,
    data: Source | None = None,
    *,
    record: PathLike | None = None,
    as_of: AsOf | None = None,
    dry_run: bool = False,
    accept_changes: bool = False,
) -> Monitoring:
    """Takes the next look of a study's sequential test, as `sccsjax monitor` does, and updates its record.

    An event is counted once, when both windows of its dose have passed. A run with no new event is no look.

    Args:
        study: A study file with method = "scri" and [monitor], or a dict with the same keys.
        data: A frame or a path, which replaces the study's own file or database. It has all cases so far.
        record: The JSON file of earlier looks, in place of the study's. If it is missing, a new test starts.
        as_of: The last day that the data cover: a date, or a day number if the study has no dates. Without it, an
            event waits until its own case has been followed to the end of both windows.
        dry_run: Leaves the record as it is.
        accept_changes: Goes on although counted events have changed in the data, or `as_of` has gone back. Past looks
            stay as recorded, and the record notes the changes.

    Returns:
        The `Monitoring`, with every look so far.

    Raises:
        InputError: The study or its data have faults or do not suit this test; the record is damaged or in use; or the
            design or a counted event has changed. The record is then left as it was.
        ConvergenceError: The time effects could not be fitted.
    """
    check_switches(dry_run=dry_run, accept_changes=accept_changes)
    plan = Study.read(study)
    monitor = monitor_of(plan)
    path = _record_path(monitor, record, [study, *replace(plan, monitor=None).files(data)], dry_run)
    content = look_record.content_of(path)
    stored = None if content is None else look_record.parsed(content, path)

    current = Current.read(plan, data)
    design = design_of(plan, monitor, current.clock)
    earlier = stored or LookRecord(design=design)
    refuse_changed(earlier.design, design)
    horizon = Horizon.of(current, as_of, monitor.delay)
    comparison = compare(earlier, current, horizon.as_of)
    has_passed = current.trials.closing <= horizon.by_case[current.trials.cohort.events.case]
    warn_of_untested_events(current.trials, has_passed)
    new, counts = _sorted_out(current, has_passed, comparison, earlier)

    updated, rows = earlier, _replayed(monitor, earlier, path)
    if has_ended := monitoring_of(monitor, rows, counts).finished:
        counts = Counts()
        if comparison.in_words:
            warn(f"The data differ from the record: {'; '.join(_some(comparison.in_words))}.")
    else:
        updated = _amended(earlier, comparison, horizon, accept_changes)
        if len(new):
            horizon.warn_if_past_the_data(current, new)
            trials = _trials(plan, monitor, current, horizon, new)
            rows = _tested(monitor, [*(look.trials for look in earlier.looks), trials])
            look = _look(rows[-1], trials, horizon, current)
            updated = updated.model_copy(update={"looks": (*earlier.looks, look)})

    notes = (*design_notes(plan, monitor, current, horizon), *record_notes(path, stored, updated, has_ended, dry_run))
    days = tuple(look.as_of for look in updated.looks)
    result = monitoring_of(
        monitor, rows, counts, as_of=days, notes=notes, record=str(path), started=stored is None, dry_run=dry_run
    )
    # The record is written last, so that no failure, nor a warning that was made an error, hides a look that is spent.
    if stored is None:
        warn(f"There is no record at {path}, so a NEW test starts. If there were earlier looks, name their record.")
    if updated is not stored and not dry_run:
        look_record.save(updated, path, content)
    return result


def _record_path(monitor: Monitor, given: PathLike | None, inputs: Sequence[object], dry_run: bool) -> Path:
    if (named := monitor.record if given is None else given) is None:
        raise InputError("the study names no record of its looks. Add `record` under [monitor], or pass one.")
    path = expanded(named, "the record")
    refuse_inputs(path, [source for source in inputs if isinstance(source, str | Path)])
    if not dry_run:
        check_output(path, look_record.SUFFIXES)
    return path


def _sorted_out(
    current: Current, has_passed: np.ndarray, found: Comparison, record: LookRecord
) -> tuple[PerEvent, Counts]:
    """The events that this look counts, and what became of all that no earlier look did."""
    trials, case = current.trials, current.trials.cohort.events.case
    is_outside = ~found.is_counted & (trials.arm < 0)
    is_open = ~found.is_counted & ~is_outside & ~found.is_set_aside
    is_new = is_open & has_passed & trials.is_informative
    before = day_number(record.looks[-1].complete_to) if record.looks else -math.inf
    fates = {
        "new": is_new,
        "late": is_new & (trials.closing + current.origin[case] <= before),
        "waiting": is_open & ~has_passed,
        "uninformative": is_open & has_passed & ~is_new,
        "set_aside": found.is_set_aside & ~is_outside,
        "outside": is_outside,
    }
    in_order = sorted(np.flatnonzero(is_new).tolist(), key=current.keys.__getitem__)
    return np.array(in_order, np.int64), Counts(**{fate: int(events.sum()) for fate, events in fates.items()})


def _amended(record: LookRecord, found: Comparison, horizon: Horizon, accepted: bool) -> LookRecord:
    if not found.in_words:
        return record
    if not accepted:
        advice = "The data have to hold all cases so far. If they are right, go on with --accept-changes."
        raise InputError("\n  ".join(["this run disagrees with earlier looks:", *_some(found.in_words), advice]))
    amendment = Amendment(
        after_look=len(record.looks), as_of=horizon.as_of, taken=_now(), in_words=found.in_words, changes=found.changes
    )
    return record.model_copy(update={"amendments": (*record.amendments, amendment)})


def _some(changes: Sequence[str]) -> list[str]:
    more = len(changes) - _MOST_NAMED
    return [*changes[:_MOST_NAMED], *[f"and {more:,} more"] * (more > 0)]


def _trials(study: Study, monitor: Monitor, current: Current, horizon: Horizon, new: PerEvent) -> tuple[Trial, ...]:
    if settings := time_settings(study):
        chances = weighted_chances(current.trials, new, horizon.by_case, current.layers, settings, monitor.ratios or {})
    else:
        chances = chances_by_days(current.trials, new)
    keys, in_risk = [current.keys[event] for event in new], (current.trials.arm[new] % 2 == RISK).tolist()
    return tuple(
        Trial(case=case, day=day, setting=setting, in_risk=is_risk, chance=chance)
        for (case, day), setting, is_risk, chance in zip(keys, current.settings(new), in_risk, chances, strict=True)
    )


def _tested(monitor: Monitor, looks: Sequence[Sequence[Trial]]) -> list[LookRow]:
    added = [NewEvents(np.array([one.chance for one in look]), sum(one.in_risk for one in look)) for look in looks]
    return list(tested_looks(monitor, added))


def _replayed(monitor: Monitor, record: LookRecord, path: Path) -> list[LookRow]:
    """From the chances as they were recorded, which have to give the verdicts that were."""
    rows = _tested(monitor, [look.trials for look in record.looks])
    if [(_critical(row), row.signal) for row in rows] != [(look.critical_count, look.signal) for look in record.looks]:
        raise look_record.damaged(path, "its events do not give its critical counts")
    return rows


def _look(row: LookRow, trials: tuple[Trial, ...], horizon: Horizon, current: Current) -> Look:
    return Look(
        as_of=horizon.as_of,
        complete_to=written_day(horizon.complete_to, current.clock),
        taken=_now(),
        critical_count=_critical(row),
        alpha_spent=row.alpha_spent,
        signal=row.signal,
        trials=trials,
    )


def _critical(row: LookRow) -> int | None:
    return None if math.isnan(row.critical_count) else int(row.critical_count)


def _now() -> str:
    return f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC, sccsjax {import_module('sccsjax').__version__}"
