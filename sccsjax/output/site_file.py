"""The file that a site shares. A record holds its declared fields and no other, so nothing else can be written.

Every later release has to read these files. Keys may be added, and readers skip those that they do not know. To
remove a key or change its meaning, raise FORMAT_VERSION and keep reading the earlier ones.
"""

import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationError, model_validator

from sccsjax.design.terms import Term
from sccsjax.errors import InputError
from sccsjax.io.writing import PathLike, expanded, write_text
from sccsjax.output import fit_file

FORMAT = "sccsjax-site"
FORMAT_VERSION = 1
SUFFIXES = (".json",)
WITHHELD = "its profile was withheld for a small count, which biases the result"
_ADVICE = "A site's file is written by `sccsjax site --output`, or by `save` on the result of fit_site."


def _read_figure(stored: object) -> object:
    return math.nan if stored is None else math.inf if stored == "inf" else stored


def _stored_figure(figure: float) -> float | str | None:
    return None if math.isnan(figure) else "inf" if figure == math.inf else figure


Figure = Annotated[float, Field(strict=True), BeforeValidator(_read_figure), PlainSerializer(_stored_figure)]
"""JSON has no NaN and no infinity. They are stored as null and "inf"."""
Finite = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Total = Annotated[int, Field(strict=True, ge=0)] | None
"""None if it is hidden."""


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class ProfileRecord(_Record):
    point: tuple[Finite, ...] = Field(min_length=2)
    value: tuple[Finite, ...]
    derivative: tuple[Finite, ...]
    normal: tuple[Finite, Annotated[Finite, Field(gt=0)]] | None
    """The estimate and standard error, if the curve is their parabola."""
    note: str

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if not len(self.point) == len(self.value) == len(self.derivative):
            raise ValueError("point, value and derivative differ in length")
        if any(left >= right for left, right in pairwise(self.point)):
            raise ValueError("the points do not rise")
        return self


class TermRecord(_Record):
    key: str
    """The same at every site."""
    effect: str
    label: str
    after_exposure: bool
    """Only such a term is calibrated."""
    events: Figure
    time_at_risk: Figure
    masked: bool
    profile: ProfileRecord | None
    gives_hidden_count: bool
    """Whether the slope of its profile does."""
    reason: str
    """Why it has no profile."""

    @model_validator(mode="after")
    def _is_accounted_for(self) -> Self:
        if self.profile is None and not self.reason:
            raise ValueError("a term has no profile and no reason")
        return self

    @property
    def name(self) -> str:
        return Term(self.effect, self.label).name

    @property
    def is_withheld(self) -> bool:
        return self.gives_hidden_count and self.profile is None


class OutcomeRecord(_Record):
    n_cases: Total
    n_events: Total
    terms: tuple[TermRecord, ...]

    @model_validator(mode="after")
    def _has_each_term_once(self) -> Self:
        _refuse_repeats([term.key for term in self.terms], "a term")
        return self

    def term(self, key: str) -> TermRecord | None:
        return next((term for term in self.terms if term.key == key), None)

    def withholding(self) -> Self:
        blank = {"profile": None, "reason": WITHHELD}
        terms = tuple(term.model_copy(update=blank) if term.gives_hidden_count else term for term in self.terms)
        return self.model_copy(update={"terms": terms})


class ControlRecord(OutcomeRecord):
    key: str
    """The same at every site."""
    name: str
    reason: str
    """Why it was not fitted."""
    failed_checks: tuple[str, ...]


class CheckRecord(_Record):
    check: str
    effect: str
    label: str
    measure: str
    figure: Figure
    lower: Figure
    upper: Figure
    threshold: str
    verdict: Literal["pass", "fail", "not checked"]
    reason: str
    remedy: str
    masked: bool


class StepRecord(_Record):
    step: str
    cases: Figure
    events: Figure
    cases_left_out: Figure
    events_left_out: Figure


class SiteRecord(_Record):
    name: str = Field(min_length=1)
    mask: int = Field(strict=True, ge=2)
    method: str
    design: dict[str, Any]
    """What has to be the same at every site."""
    design_in_words: tuple[str, ...]
    outcome: OutcomeRecord
    controls: tuple[ControlRecord, ...]
    checks: tuple[CheckRecord, ...]
    unit: str
    """What `cases` counts: cases or strata."""
    attrition: tuple[StepRecord, ...] = Field(min_length=1)
    versions: dict[str, str]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        _refuse_repeats([control.key for control in self.controls], "a control")
        _refuse_repeats([control.name for control in self.controls], "a control")
        if self.design.get("method") != self.method or len(self.design) < 2:
            raise ValueError("the design is incomplete")
        if not self.outcome.terms:
            raise ValueError("the outcome has no terms")
        return self

    @property
    def all_terms(self) -> list[TermRecord]:
        """The outcome's, then each control's."""
        return [term for fitted in (self.outcome, *self.controls) for term in fitted.terms]

    @property
    def failed_checks(self) -> list[str]:
        return list(dict.fromkeys(check.check for check in self.checks if check.verdict == "fail"))

    def attrition_table(self) -> pd.DataFrame:
        return frame_of(self.attrition, StepRecord).rename(columns=lambda name: name.replace("cases", self.unit))

    def withholding(self) -> Self:
        """Without the profiles that would give a hidden count."""
        controls = tuple(control.withholding() for control in self.controls)
        return self.model_copy(update={"outcome": self.outcome.withholding(), "controls": controls})


def _refuse_repeats(names: list[str], what: str) -> None:
    if len(set(names)) < len(names):
        raise ValueError(f"{what} is listed twice")


def frame_of(records: Iterable[BaseModel], kind: type[BaseModel]) -> pd.DataFrame:
    return pd.DataFrame([dict(record) for record in records], columns=list(kind.model_fields))


def dumps(site: SiteRecord) -> str:
    """A list of numbers is on one line, so that whoever has to review the file can find its words and counts."""
    text = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION} | site.model_dump(), indent=1)
    return re.sub(r"\[\n([-+.,\de\s]+)\]", lambda numbers: f"[{' '.join(numbers[1].split())}]", text)


def save(site: SiteRecord, path: PathLike) -> None:
    write_text(dumps(site) + "\n", path)


def read(path: PathLike) -> SiteRecord:
    stored = _stored(path)
    if type(version := stored.get("format_version")) is not int or version < 1:
        raise damaged(path, f"its format_version is {version!r}")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is a site's file of format {version}, and this sccsjax reads up to {FORMAT_VERSION}. "
            "Upgrade sccsjax."
        )
    try:
        return SiteRecord.model_validate(stored)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        place = ".".join(map(str, first["loc"])) or "the top"
        raise damaged(path, f"at {place}, {cause[0].lower()}{cause[1:]}") from None


def refuse_to_replace(path: PathLike) -> None:
    """A slip in a list of files could name one as the output."""
    with suppress(OSError), expanded(path).open("rb") as file:
        if f'"{FORMAT}"'.encode() in file.read(100):
            raise InputError(f"{path} is a site's file, and is never overwritten by a result. Choose another name.")


def damaged(path: PathLike, cause: str) -> InputError:
    return InputError(f"{path} is damaged, or was edited: {cause}. Ask the site to write it again.")


def _stored(path: PathLike) -> dict[str, Any]:
    try:
        content = expanded(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the site's file {path}: {error.strerror}.") from None
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not JSON, or is cut short. {_ADVICE}") from None
    kind = stored.get("format") if isinstance(stored, dict) else None
    if kind == fit_file.FORMAT:
        raise InputError(f"{path} is a saved fit, which has no likelihood profiles. {_ADVICE}")
    if kind != FORMAT:
        raise InputError(f"{path} is not a site's file. {_ADVICE}")
    return stored
