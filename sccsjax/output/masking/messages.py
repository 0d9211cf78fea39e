"""Warnings, errors and other sentences, without anything that may have come from the data.

A message is fixed wording with values filled in. The wording is in this package's code, so it is the same for any
data, and stays. So do the names that the study itself gives. Everything else is hidden, whatever it looks like, so the
author of a new message has nothing to declare. Only a cell or identifier can look like wording or like a name, so those
go through `errors.from_data`, and never reach a masked message.
"""

import os
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.machinery import SourceFileLoader
from itertools import groupby
from pathlib import Path
from types import CodeType

from sccsjax.errors import (
    MASKED,
    UNDER_MASK,
    ClusterError,
    ConvergenceError,
    InputError,
    NotApplicableError,
    SccsError,
    SccsWarning,
    warn,
)

_PACKAGE = Path(__file__).parents[2]
_WORD = re.compile(r"""[^\s.,;:'"`()\[\]=?]+""")
_SHORTEST_PHRASE = 3
"""In words. Shorter wording may be part of a list of cases, whose length would count them."""
_VOCABULARY = """
ok chosen window group covariate dependence lasso ridge sandwich bootstrap age season calendar lower upper rise rises
fall falls case row dose stratum start end event DataFrame LazyFrame Table Series Index ndarray list dict
""".split()  # noqa: SIM905
"""Single words that the package fills in, and the default names of columns."""
_SAFE_WARNING = re.compile(r"Error (reading|writing) persistent compilation cache entry")
"""Of other libraries'. This one of JAX's is about compiled code, and the command acts on it."""


def masked_text(text: str, names: Collection[str] = ()) -> str:
    """Between two phrases of fixed wording, all from the first unknown word to the last becomes one `MASKED`."""
    words = [word.span() for word in _WORD.finditer(text)]
    phrases, joints = _wording()
    fixed = _covered(text, words, phrases)
    known = fixed | _covered(text, words, [*joints, *_VOCABULARY, *filter(_has_letter, names)])
    kept, position = [], 0
    for _, stretch in groupby(words, fixed.__contains__):
        if unknown := [word for word in stretch if word not in known]:
            kept.append(text[position : unknown[0][0]])
            position = unknown[-1][1]
    return _tidied(MASKED.join([*kept, text[position:]]))


def names_in(*settings: object) -> set[str]:
    """The text in what a user has written: names of columns, exposures and files, and the words of a formula."""
    names: set[str] = set()
    for setting in settings:
        if isinstance(setting, str | os.PathLike):
            text = str(setting)
            names |= {text, os.path.basename(text), *re.findall(r"[^\W\d]\w*", text)}
        elif isinstance(setting, Mapping):
            names |= names_in(*setting, *setting.values())
        elif isinstance(setting, list | tuple):
            names |= names_in(*setting)
        elif is_dataclass(setting) and not isinstance(setting, type):
            names |= names_in(*(getattr(setting, field.name) for field in fields(setting)))
    return names


@contextmanager
def masked_messages(
    mask: int | None, names: Collection[str] = (), prefix: str = "", said: set[str] | None = None
) -> Iterator[None]:
    """With a mask, masks the package's errors and all warnings. Warnings come at the end, after a prefix.

    Those that were `said` already are left out, and the others are added to them.
    """
    before = UNDER_MASK.set(UNDER_MASK.get() or mask is not None)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SccsWarning)
            yield
    except SccsError as error:
        if mask is None:
            raise
        raise _masked_error(error, names) from None
    finally:
        UNDER_MASK.reset(before)
        messages = [warning.message for warning in caught]
        if mask is not None:
            masked = [_masked_warning(message, names) for message in messages]
            messages = list({str(message): message for message in masked}.values())  # repeats could count cases
        if said is not None:
            messages = [message for message in messages if str(message) not in said]
            said.update(map(str, messages))
        for message in messages:
            warn(f"{prefix}{message}" if isinstance(message, SccsWarning) else message)


@contextmanager
def masked_crashes(mask: int | None) -> Iterator[None]:
    """An error that nobody foresaw may quote a cell, as a KeyError does."""
    try:
        yield
    except (SccsError, SccsWarning, OSError, MemoryError):
        raise
    except Exception as error:
        if mask is None:
            raise
        raise SccsError(f"an unexpected {type(error).__name__}. Run again without the mask to see it.") from None


def _masked_error(error: SccsError, names: Collection[str]) -> SccsError:
    """A new error, since the attributes of the old one may hold counts."""
    if isinstance(error, InputError):
        of_input = ClusterError if isinstance(error, ClusterError) else InputError
        return of_input(*dict.fromkeys(masked_text(fault, names) for fault in error.faults))
    kind = next(kind for kind in (ConvergenceError, NotApplicableError, SccsError) if isinstance(error, kind))
    return kind(masked_text(str(error), names))


def _masked_warning(message: Warning | str, names: Collection[str]) -> Warning | str:
    if isinstance(message, SccsWarning):
        return SccsWarning(masked_text(str(message), names))
    if _SAFE_WARNING.match(str(message)):
        return message
    return SccsWarning("Another library gave a warning, which is masked. Run again without the mask to read it.")


def _covered(text: str, words: list[tuple[int, int]], phrases: Collection[str]) -> set[tuple[int, int]]:
    """The words that lie wholly within one of the phrases."""
    padded = f"{text} "
    found = [match.span() for phrase in phrases if phrase in padded for match in re.finditer(re.escape(phrase), padded)]
    return {word for word in words if any(start <= word[0] and word[1] <= stop for start, stop in found)}


def _tidied(text: str) -> str:
    """Without the quotes and brackets of what was hidden, or the dots and plurals that tell one from many."""
    hidden = re.escape(MASKED)
    text = re.sub(rf"""['"(\[]*{hidden}(?:['")\]]|\.(?=['")\]]))*""", MASKED, text)
    text = re.sub(rf"({hidden} (?:case|row|event|dose))\b(?!\()", r"\1s", text)
    return re.sub(rf"{hidden}[,;] \.\.\.", f"{MASKED}.", text)


def _has_letter(text: str) -> bool:
    return any(map(str.isalpha, text))


@cache
def _wording() -> tuple[frozenset[str], frozenset[str]]:
    """The fixed phrases in the package's code, and its joints such as " of ". Neither may open with a count."""
    modules = (SourceFileLoader(path.stem, str(path)).get_code(path.stem) for path in _PACKAGE.rglob("*.py"))
    texts = {text for module in modules for text in _literals(module) if " " in text}
    phrases = {re.sub(r"^[\W\d]+", "", text).strip() for text in texts}
    joints = {text for text in texts if re.fullmatch(r"\W*[^\W\d]{2,}(?:\W+[^\W\d]+)?\W*", text)}
    return frozenset(text for text in phrases if len(text.split()) >= _SHORTEST_PHRASE), frozenset(joints)


def _literals(constant: object) -> Iterator[str]:
    if isinstance(constant, str):
        yield constant
    elif isinstance(constant, CodeType | tuple):
        for inner in constant.co_consts if isinstance(constant, CodeType) else constant:
            yield from _literals(inner)
