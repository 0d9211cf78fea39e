"""The record of a sequential test: its design, and every event that each look counted.

Every later release has to read these files. A run rewrites the whole record, and would lose a key that it did not
know. So any new key raises FORMAT_VERSION, and the earlier versions go on being read.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from sccsjax.errors import InputError
from sccsjax.io.writing import replacing

FORMAT = "sccsjax-monitor"
FORMAT_VERSION = 1
SUFFIXES = (".json",)

Day = int | str
"""As the data have it: a day number, or a date."""
Ranges = tuple[tuple[Day, Day], ...]
"""First and last days, both included."""
EventKey = tuple[str, Day]
"""The case and the day."""


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Setting(_Record):
    """All in the data, apart from the event's own day, that its trial depends on."""

    dose: Day | None
    """None for an event in no window."""
    risk_days: Ranges
    control_days: Ranges
    birth: Day | None
    """Only if the days are weighted."""


class _Event(_Record):
    case: str
    day: Day

    @property
    def key(self) -> EventKey:
        return self.case, self.day


class Trial(_Event):
    setting: Setting
    in_risk: bool
    chance: Annotated[float, Field(gt=0, lt=1)]


class Look(_Record):
    as_of: Day | None
    complete_to: Day
    """The as-of day less the delay, or else the last day that anybody was followed."""
    taken: str
    """When, and by which release."""
    critical_count: int | None
    alpha_spent: float
    signal: bool
    trials: tuple[Trial, ...]
    """Those that this look added."""


class Change(_Event):
    """What the data now say of a counted event."""

    setting: Setting | None
    """None if the event is no longer there."""


class Amendment(_Record):
    """Changes that the user accepted. They alter no look."""

    after_look: int
    as_of: Day | None
    taken: str
    in_words: tuple[str, ...]
    changes: tuple[Change, ...]


class LookRecord(_Record):
    design: dict[str, Any]
    looks: tuple[Look, ...] = ()
    amendments: tuple[Amendment, ...] = ()


def content_of(path: Path) -> bytes | None:
    """None if there is no such file."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read the record {path}: {error.strerror}.") from None


def parsed(content: bytes, path: Path) -> LookRecord:
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError):
        raise damaged(path, "it is not JSON, or is cut short") from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f"{path} is not a record of `sccsjax monitor`, and is never overwritten. Name another file.")
    if type(version := stored.get("format_version")) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{path} is a record of format {version}, and this sccsjax reads up to {FORMAT_VERSION}. Upgrade sccsjax."
        )
    if stored.pop("checksum", None) != _checksum(stored):
        raise damaged(path, "its checksum does not match")
    try:
        return LookRecord.model_validate({key: part for key, part in stored.items() if not key.startswith("format")})
    except ValidationError as error:
        raise damaged(path, f"{'.'.join(map(str, error.errors()[0]['loc']))} is not valid") from None


def damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"the record {path} is damaged, or was edited: {cause}. Restore it from a copy. A new record would spend "
        "alpha a second time."
    )


def save(record: LookRecord, path: Path, earlier: bytes | None) -> None:
    """Only if the file still has the `earlier` content, from which this record was made."""
    stored = {"format": FORMAT, "format_version": FORMAT_VERSION} | record.model_dump(mode="json")
    text = json.dumps(stored | {"checksum": _checksum(stored)}, indent=1)
    with _locked(path), replacing(path) as draft:
        if content_of(path) != earlier:
            raise InputError(f"another run changed {path} during this one, so this look is not recorded. Run it again.")
        draft.touch()
        if earlier is not None:
            shutil.copymode(path, draft)  # it holds people's records, and may have been made private
        draft.write_text(text + "\n", encoding="utf-8")


def _checksum(stored: dict[str, Any]) -> str:
    """Of the values, so that line ends and indentation may change."""
    return hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """It is held only while the file is compared and replaced, so a run that is killed seldom leaves it behind."""
    lock = Path(f"{os.path.realpath(path)}.lock")
    try:
        lock.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(
            f"another run is writing {path}, so this look is not recorded. Run it again. If no other run is going, "
            f"delete {lock} first."
        ) from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)
