"""Sites' files into a pooled result, calibrated by negative controls that are pooled over the same sites."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from sccsjax.errors import InputError, suggestion, warn
from sccsjax.evidence.entries import Entries, Question, screened, usable
from sccsjax.evidence.intervals import Row, some
from sccsjax.evidence.network_calibration import LARGEST_ERROR, Calibration, calibrated, uncalibrated, with_calibrations
from sccsjax.evidence.null import FEWEST_CONTROLS
from sccsjax.evidence.pooling import Pooling, to_calibrate
from sccsjax.evidence.profiles import Profile, total
from sccsjax.evidence.site import shown_events, version_words
from sccsjax.evidence.site_records import control_entry, is_grave, term_entry
from sccsjax.inference.solved import TermKey
from sccsjax.output.findings import Findings
from sccsjax.output.site_file import CheckRecord, SiteRecord, TermRecord, frame_of
from sccsjax.settings import is_number, quoted

Sites = Mapping[str, SiteRecord]
_FAILED = "failed a check"
_NOWHERE = "no site has information on it"


def chosen_terms(sites: Sites, key: TermKey | None, *, only_one: bool) -> list[TermRecord]:
    """A site may lack a term, if it has no such dose or level."""
    first: dict[str, TermRecord] = {}
    for site in sites.values():
        first |= {term.key: term for term in site.outcome.terms if term.key not in first}
    terms = list(first.values())
    if key is None and not only_one:
        return terms
    if key is None:
        found = [term for term in terms if term.after_exposure]
    elif is_number(key):
        found = [term for k, term in enumerate(terms) if key in (k, k - len(terms))]
    else:
        found = [term for term in terms if key in (term.name, term.effect, term.label)]
    if len(found) != 1:
        fault = "a table of profiles is of one term" if key is None else f"{quoted(key)} does not name one term"
        raise InputError(f"{fault}. Name the `term`. {suggestion(str(key or ''), [term.name for term in terms])}")
    return found


def question_on(term: TermRecord, sites: Sites, others: Entries, *, drop_failed: bool) -> Question:
    entries = {
        name: f"{_FAILED}: {some(failed)}"
        if drop_failed and (failed := _grave_failures(site))
        else term_entry(site.outcome.term(term.key))
        for name, site in sites.items()
    }
    return Question(term.effect, term.label, screened({**entries, **others}))


def _grave_failures(site: SiteRecord) -> list[str]:
    return list(filter(is_grave, site.failed_checks))


def with_sites(
    found: Findings, sites: Sites, terms: Sequence[TermRecord], questions: Sequence[Question], settings: Pooling
) -> Findings:
    """The pooled findings with their calibration, and with what else the sites' files hold."""
    assert found.sites is not None
    calibrations, cautions = [], [*_failures(sites, questions), *_withheld(sites, terms)]
    for term, question in zip(terms, questions, strict=True):
        calibration, doubts = _calibration(term, usable(question.entries), sites, settings)
        calibrations.append(calibration)
        cautions += doubts
    if unknown := [name for name in questions[0].entries if name not in sites]:
        cautions.append(f"The design of {some(unknown)} is not known, and was not compared with the other sites'.")
    counts = [
        shown_events(sites[name].outcome.term(term.key) if name in sites else None)
        for term, question in zip(terms, questions, strict=True)
        for name in question.entries
    ]
    for caution in (cautions := list(dict.fromkeys(cautions))):
        warn(caution)
    first = next(iter(sites.values()))
    return with_calibrations(found, calibrations)._replace(
        method=first.method,
        design=first.design_in_words,
        mask=max(site.mask for site in sites.values()),
        cautions=tuple(cautions),
        sites=found.sites.join(pd.DataFrame(counts)),
        checks=_stacked({name: frame_of(site.checks, CheckRecord) for name, site in sites.items()}),
        attrition=_stacked({name: site.attrition_table() for name, site in sites.items()}),
        versions=(*found.versions, *(f"{name}: {version_words(site)}" for name, site in sites.items())),
    )


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["site"]).reset_index("site").reset_index(drop=True)


def _failures(sites: Sites, questions: Sequence[Question]) -> Iterator[str]:
    for name, site in sites.items():
        if site.failed_checks:
            entries = [question.entries[name] for question in questions]
            is_used = any(isinstance(entry, Profile) for entry in entries)
            is_dropped = str(entries[0]).startswith(_FAILED)
            fate = ", and is pooled" if is_used else ", and is left out" * is_dropped
            yield f"{name} {_FAILED} ({some(site.failed_checks)}){fate}."


def _withheld(sites: Sites, terms: Sequence[TermRecord]) -> Iterator[str]:
    keys = {term.key for term in terms}
    for name, site in sites.items():
        if count := sum(term.is_withheld for term in site.all_terms if term.key in keys):
            yield f"{name} withheld {count} of its profiles for their small counts. This biases the result."


def _calibration(
    term: TermRecord, profiles: Mapping[str, Profile], sites: Sites, settings: Pooling
) -> tuple[Calibration, list[str]]:
    """With what casts doubt on it. The controls are pooled over the sites that have the outcome's `profiles`.

    A control that was tried at a site, and has no information there, has a flat likelihood: the other sites' sum is
    its whole pool. One that a site never tried would leave that site's bias out of the null, so it is not used.
    Controls are summed under random effects too: a posterior is widened by its prior, and would hide their spread.
    """
    if not term.after_exposure:
        return uncalibrated(), []
    listed = {name: {one.key: one for one in sites[name].controls} if name in sites else {} for name in profiles}
    names = {key: control.name for controls in listed.values() for key, control in controls.items()}
    entries: dict[str, Profile | str] = {}
    about: dict[str, Row] = {}
    given: Counter[str] = Counter()
    for key, name in names.items():
        if lacking := [site for site, controls in listed.items() if key not in controls]:
            entries[name], about[name] = f"it is not among the controls of {some(lacking)}", {"sites": 0}
            continue
        parts = usable(screened({site: control_entry(controls[key], term.key) for site, controls in listed.items()}))
        entries[name], about[name] = total(list(parts.values())) if parts else _NOWHERE, {"sites": len(parts)}
        given.update(list(parts))
    outcome = to_calibrate(list(profiles.values()), settings) if profiles else _NOWHERE
    calibration = calibrated(outcome, entries, about, settings.level)
    assert calibration.null is not None
    error, doubts = float(calibration.null["expected_error"]), []
    if any(controls.keys() != names.keys() for controls in listed.values()):
        doubts.append("The sites' lists of negative controls differ. Only those on every list are used.")
    if error >= LARGEST_ERROR:
        doubts.append(f"The expected systematic error of {term.name} is {error:.2f}, not under {LARGEST_ERROR}.")
    if not np.isnan(error) and (thin := [site for site in profiles if given[site] < FEWEST_CONTROLS]):
        doubts.append(f"The null of {term.name} says little of {some(thin)}: under {FEWEST_CONTROLS} controls there.")
    return calibration, doubts
