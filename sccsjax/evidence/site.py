"""One site's part in a network study: its outcome and negative controls, calibrated, and the file that it shares."""

import os
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sccsjax.api.negative_controls import fit_with_controls
from sccsjax.api.study import Study, StudySource
from sccsjax.errors import InputError, warn
from sccsjax.evidence.entries import entry_table, screened
from sccsjax.evidence.intervals import NUMBERS, Row
from sccsjax.evidence.network_calibration import LARGEST_ERROR, Calibration, calibrated, uncalibrated, with_calibrations
from sccsjax.evidence.network_results import Result, check_destination
from sccsjax.evidence.site_records import control_entry, control_record, site_record, term_entry
from sccsjax.io.sources import Source
from sccsjax.io.writing import PathLike, expanded
from sccsjax.output import site_file
from sccsjax.output.findings import Findings
from sccsjax.output.masking.messages import masked_crashes
from sccsjax.output.number_text import total_text
from sccsjax.output.site_file import CheckRecord, ControlRecord, SiteRecord, TermRecord, frame_of
from sccsjax.settings import check_switches, positive, probability, quoted, whole_number


def fit_site(
    study: StudySource,
    data: Source | None = None,
    *,
    name: str,
    mask: int = 5,
    level: float = 0.95,
    population: float | None = None,
) -> "Site":
    """Fits a study's outcome and its [negative_controls] at one site, and calibrates the one by the others.

    Args:
        study: The path of a TOML file, or a dict with the same keys. Any [[variant]] is left out, with a warning.
        data: A frame or a path, which replaces the study's own file or database.
        name: The site's, as a pooled result will show it.
        mask: As in `Fit.masked`, and for warnings and errors too. A site's result always has one.
        level: The confidence level.
        population: The number of people that the cases come from, for the check that an event which cannot recur
            is rare.

    Returns:
        The `Site`. Print it, or `save` it for `pool`. With fewer than 5 usable controls it is not calibrated.

    Raises:
        InputError: The study or its data have faults, it has [each], or no exposure term is a freely estimated ratio.
        ConvergenceError: The solver found no solution for the outcome.
    """
    mask, level = whole_number(mask, 2, "mask"), probability(level, "level")
    population = None if population is None else positive(population, "population")
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"name must be the site's name, as one line of text, not {quoted(name)}.")
    with masked_crashes(mask):
        plan = Study.read_masked(study, mask)
        if plan.variants:
            warn("The study's variants are not fitted at a site. Only its main analysis is. Give each its own file.")
        fit, controls = fit_with_controls(plan, data, mask)
        record = site_record(name.strip(), plan, fit, mask, population)
        check = plan.negative_controls.check
        records = tuple(control_record(control, record, population, check=check) for control in controls)
        inputs = plan.files(data) + ([expanded(study)] if isinstance(study, str | os.PathLike) else [])
        return Site(record.model_copy(update={"controls": records}), level, [path.absolute() for path in inputs])


class Site(Result):
    """What `fit_site` returns. Print it for the plain and calibrated estimates, the nulls and the checks."""

    def __init__(self, _record: SiteRecord, _level: float, _inputs: Sequence[PathLike]) -> None:
        calibrations = [_calibration(_record, term, _level) for term in _record.outcome.terms]
        pairs = zip(_record.outcome.terms, calibrations, strict=True)
        checks = tuple(_error_check(term, calibration.null) for term, calibration in pairs if calibration.null)
        self._record, self._inputs = _record.model_copy(update={"checks": _record.checks + checks}), _inputs
        self._found = with_calibrations(_findings(self._record, _level), calibrations)

    @property
    def name(self) -> str:
        """The site's."""
        return self._record.name

    def table(self) -> pd.DataFrame:
        """The outcome's estimates, with intervals and p-values from the profile likelihood.

        Returns:
            A row for each exposure term, with the columns of a masked fit's table. Those from `estimate` to `p_value`,
            and `status`, come again with `calibrated_` in front. `calibrated_status` says why any is missing.
        """
        return self._found.terms.copy()

    def checks(self) -> pd.DataFrame:
        """The assumption checks of the outcome's fit.

        Returns:
            The table of `Fit.diagnose`, and a row for the systematic error of each term after exposure.
        """
        return frame_of(self._record.checks, CheckRecord)

    def save(self, path: PathLike, *, withhold: bool = False) -> None:
        """Writes the file to share: the design, the likelihood profiles, the checks and masked counts.

        A profile's slope gives its term's count, even a hidden one. A warning says how many of those the file has.

        Args:
            path: A `.json` file.
            withhold: Whether to leave those profiles out. They are the ones with few events, so that biases the pool.

        Raises:
            InputError: The file cannot be written, or is one of the study's inputs.
        """
        check_switches(withhold=withhold)
        check_destination(path, site_file.SUFFIXES, self._inputs)
        record = self._record
        if telling := sum(term.gives_hidden_count for term in record.all_terms):
            count = f"{telling} of the {sum(term.profile is not None for term in record.all_terms)} profiles"
            warn(
                f"Withheld from the file: {count}, whose slopes give hidden counts. This biases the pooled result."
                if withhold
                else f"The file gives hidden counts away, by the slopes of {count}. If your rules forbid that, "
                "use --withhold or withhold=True, which biases the pooled result."
            )
        site_file.save(record.withholding() if withhold else record, path)


def record_of(site: Site) -> SiteRecord:
    return site._record  # noqa: SLF001


def version_words(record: SiteRecord) -> str:
    return ", ".join(f"{name} {number}" for name, number in record.versions.items())


def shown_events(term: TermRecord | None) -> Row:
    return {"events": term.events if term else np.nan, "masked": bool(term and term.masked)}


def _calibration(record: SiteRecord, term: TermRecord, level: float) -> Calibration:
    if not term.after_exposure:
        return uncalibrated()
    entries = {control.name: control_entry(control, term.key) for control in record.controls}
    counts = {control.name: _control_counts(control, term.key) for control in record.controls}
    return calibrated(screened({"": term_entry(term)})[""], entries, counts, level)


def _control_counts(control: ControlRecord, key: str) -> Row:
    return {"n_cases": np.nan if control.n_cases is None else control.n_cases} | shown_events(control.term(key))


def _error_check(term: TermRecord, null: Row) -> CheckRecord:
    error = float(null["expected_error"])
    return CheckRecord(
        check="systematic error",
        effect=term.effect,
        label=term.label * (term.label != term.effect),
        measure="expected absolute systematic error of the log ratio",
        figure=error,
        lower=np.nan,
        upper=np.nan,
        threshold=f"under {LARGEST_ERROR}",
        verdict="not checked" if np.isnan(error) else "pass" if error < LARGEST_ERROR else "fail",
        reason=f"{null['status']}." if np.isnan(error) else "",
        remedy="Look for what the controls share, such as a time trend or the indication." * (error >= LARGEST_ERROR),
        masked=False,
    )


def _findings(record: SiteRecord, level: float) -> Findings:
    outcome = record.outcome
    own = entry_table(screened({term.key: term_entry(term) for term in outcome.terms}), "key", level)
    terms = frame_of(outcome.terms, TermRecord).join(own[[*NUMBERS, "status"]])
    failed = ", ".join(record.failed_checks)
    return Findings(
        title=f"Site {record.name}: {total_text(outcome.n_cases)} {record.unit}, {total_text(outcome.n_events)} events",
        level=level,
        terms=terms[["effect", "label", *NUMBERS, "events", "time_at_risk", "status", "masked"]],
        footnote="The intervals and p-values are from the profile likelihood, unless a note says otherwise.",
        method=record.method,
        design=record.design_in_words,
        mask=record.mask,
        cautions=(f"Checks that failed: {failed}.",) if failed else (),
        checks=frame_of(record.checks, CheckRecord),
        attrition=record.attrition_table(),
        versions=(version_words(record),),
    )
