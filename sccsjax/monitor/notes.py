"""What a reader of a look has to be told about its design and its record."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sccsjax.api.study import Study
from sccsjax.api.study_monitor import Monitor
from sccsjax.monitor.current import Current, written_day
from sccsjax.monitor.horizon import Horizon
from sccsjax.monitor.trials import further_wait
from sccsjax.monitor.watched import time_settings
from sccsjax.output.look_record import LookRecord
from sccsjax.settings import in_words


def design_notes(study: Study, monitor: Monitor, current: Current, horizon: Horizon) -> Iterator[str]:
    exposure, clock, scales = current.trials.exposure, current.clock, time_settings(study)
    windows = {
        "Risk": [window for window in exposure.term_windows if not window.ends_early],
        "Control": exposure.control_windows,
        "In neither": [window for window in exposure.term_windows if window.ends_early],
    }
    listings = [
        f"{kind}: {'; '.join(window.full_label(clock) for window in some)}{', together' * (len(some) > 1)}."
        for kind, some in windows.items()
        if some
    ]
    yield " ".join([f"Exposure {exposure.name!r}.", *listings])
    if wait := further_wait(exposure, np.zeros(1, np.int64))[0]:
        yield f"A trial waits up to {wait} days past its windows, since a later dose could still change its days."
    if known := [scale for scale in scales if scale in (monitor.ratios or {})]:
        yield f"Days are weighted by the known {in_words(known)} ratios."
    if fitted := [scale for scale in scales if scale not in known]:
        yield f"Days are weighted by {in_words(fitted)}, as fitted without the risk window, so the test is not exact."
    if rules := [key for key in ("first_event_only", "episode_gap") if study.data.get(key)]:
        yield f"With {in_words(rules)} an event hides later ones, so the chances hold only if the outcome is rare."
    if horizon.as_of is None:
        yield "With no as-of day, an event counts only once its own case has been followed to the end of its windows."
        return
    yield f"Windows count as passed up to {written_day(horizon.complete_to, clock)}."
    if current.trials.cohort.cases.birth is None and ("age" in scales or study.data.get("ages")):
        yield "With no `birth` the times are ages, and so is the as-of day. If the cases differ in birth, name it."


def record_notes(
    path: Path, stored: LookRecord | None, updated: LookRecord, has_ended: bool, dry_run: bool
) -> Iterator[str]:
    for amendment in updated.amendments:
        yield f"Changes to past data accepted after look {amendment.after_look}: {len(amendment.in_words):,}."
    if has_ended:
        yield "The test had ended before this run, which counts no events and spends nothing."
    elif len(updated.looks) == len(stored.looks if stored else ()):
        yield "There is no new event, so this run is no look and spends nothing."
    if updated is stored or dry_run:
        yield f"The record {path} is {'unchanged' if stored else 'not started'}."
    else:
        yield f"The record {path} is updated." if stored else f"A NEW record is started: {path}."
