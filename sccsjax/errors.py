"""The package's errors and warnings."""

import difflib
import inspect
import re
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import TypeVar, overload

Result = TypeVar("Result")
First = TypeVar("First")
Second = TypeVar("Second")
Third = TypeVar("Third")
Fourth = TypeVar("Fourth")
Fifth = TypeVar("Fifth")
Sixth = TypeVar("Sixth")
Step = Callable[[], Result]

MASKED = "[masked]"
UNDER_MASK = ContextVar("under_mask", default=False)
"""Whether messages are being written for a masked run."""
_CHOICES_SHOWN = 20
_PASSWORD = re.compile(r"(\w:/{1,2}[^/\s:@]*:)\S*(?=@)|([?&;]\w*(?:password|pwd)=)[^\s&;'\"]*", re.IGNORECASE)


def without_passwords(message: str) -> str:
    """A database's URL may be given where a file is expected, and be quoted as not found."""
    return _PASSWORD.sub(r"\1\2***", message)


class SccsError(Exception):
    """Base class of every error that the package raises on purpose.

    Catch it to handle `InputError`, `NotApplicableError` and `ConvergenceError` alike. `str(error)` is the message.
    """


class InputError(SccsError, ValueError):
    """The data or the settings are wrong, can be read in two ways, or are past a size limit. It is a `ValueError` too.

    Faults that can be found together are reported together, and `str(error)` lists them all.

    Args:
        *faults: One message for each thing to mend.

    Attributes:
        faults: Those messages, as a tuple. One about the data names the column, the first cases and what to do.
    """

    def __init__(self, *faults: str) -> None:
        self.faults = tuple(map(without_passwords, faults))
        super().__init__(*self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return "\n- ".join([f"{len(self.faults)} faults:", *self.faults])


class ClusterError(InputError):
    """The cluster cannot do the work, so there is no use in going on to another fit."""


class NotApplicableError(SccsError):
    """What was asked for has no meaning for this model, such as a likelihood ratio where there is no likelihood.

    The fit itself is sound. The message says what to use instead.
    """


class ConvergenceError(SccsError):
    """The solver stopped without reaching a solution, in a fit or in the search for a profile-likelihood bound.

    The message says what to try. An infinite estimate is not this error: the `status` in the fit's table reports it.
    """


class SccsWarning(UserWarning):
    """A result is returned, but something was left out or may mislead.

    To stop at one, call `warnings.simplefilter("error", sccsjax.SccsWarning)`.
    """


def warn(message: str | Warning) -> None:
    """The warning points at the line that called the package."""
    frame, level, outermost = inspect.currentframe(), 1, 1
    while frame is not None:
        if str(frame.f_globals.get("__package__")).partition(".")[0] == __package__:
            outermost = level
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SccsWarning, stacklevel=outermost + 1)


def from_data(text: str) -> str:
    """For the part of a message that quotes cells or identifiers. In a masked run it is never filled in."""
    return MASKED if UNDER_MASK.get() else text


@overload
def gather(first: Step[First], second: Step[Second], /) -> tuple[First, Second]: ...
@overload
def gather(first: Step[First], second: Step[Second], third: Step[Third], /) -> tuple[First, Second, Third]: ...
@overload
def gather(
    first: Step[First], second: Step[Second], third: Step[Third], fourth: Step[Fourth], /
) -> tuple[First, Second, Third, Fourth]: ...
@overload
def gather(
    first: Step[First], second: Step[Second], third: Step[Third], fourth: Step[Fourth], fifth: Step[Fifth], /
) -> tuple[First, Second, Third, Fourth, Fifth]: ...
@overload
def gather(
    first: Step[First],
    second: Step[Second],
    third: Step[Third],
    fourth: Step[Fourth],
    fifth: Step[Fifth],
    sixth: Step[Sixth],
    /,
) -> tuple[First, Second, Third, Fourth, Fifth, Sixth]: ...
@overload
def gather(*steps: Step[Result]) -> tuple[Result, ...]: ...
def gather(*steps: Step[object]) -> tuple[object, ...]:
    """Run every step and return the results, or raise one error with the faults of them all."""
    results: list[object] = []
    faults: list[str] = []
    for step in steps:
        try:
            results.append(step())
        except InputError as error:
            faults.extend(error.faults)
    if faults:
        raise InputError(*dict.fromkeys(faults))
    return tuple(results)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists the choices."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(word), choices, n=1)
    in_lower_case = [choice for choice in choices if choice == str(word).lower()]
    if offers := nearest or in_lower_case:
        return f"Did you mean {offers[0]!r}?"
    shown = ", ".join(map(repr, choices[:_CHOICES_SHOWN]))
    ending = ", ..." if len(choices) > _CHOICES_SHOWN else "."
    return f"Choose from {shown}{ending}"
