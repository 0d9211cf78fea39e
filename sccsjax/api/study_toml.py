"""A study file's TOML, however an editor has saved it."""

import codecs
import re
import tomllib
from contextlib import suppress
from pathlib import Path

from sccsjax.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def load(path: Path) -> dict[str, object]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the study file {path}: {error.strerror}.") from None
    encoding = _unicode_form(raw)
    try:
        return _parsed(raw.decode(encoding), path.name)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path.name} is not valid {encoding.upper()} text. Save it as UTF-8.") from None
    return _from_code_page(raw.removeprefix(codecs.BOM_UTF8), path.name)


def _unicode_form(raw: bytes) -> str:
    """With no mark, UTF-16 shows in the zero that is half of the first letter."""
    unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8"
    return next((encoding for mark, encoding in _MARKS.items() if raw.startswith(mark)), unmarked)


def _from_code_page(raw: bytes, name: str) -> dict[str, object]:
    """Bytes do not show their code page. That of the study's data is the likeliest, and then Western European."""
    stated = re.search(rb"""(?m)^[^#\r\n]*\bencoding\s*=\s*["']([\w-]+)["']""", raw)
    encoding = "cp1252"
    if stated:
        with suppress(LookupError, ValueError):
            if "=" in raw.decode(stated[1].decode()):
                encoding = stated[1].decode()
    try:
        content = _parsed(raw.decode(encoding, errors="replace"), name)
    except InputError as error:
        raise InputError(f"{error} It is not UTF-8 either: save it as that.") from None
    if guessed := [text for text in _texts(content) if not text.isascii()]:
        if any("\ufffd" in text for text in guessed):
            raise InputError(f"{name} is neither UTF-8 nor {encoding}, so its names cannot be read. Save it as UTF-8.")
        warn(
            f"{name} is not UTF-8, and is read as {encoding}, which gives {', '.join(map(repr, guessed[:3]))}. "
            "Save it as UTF-8, above all if that is not what you wrote."
        )
    return content


def _texts(content: object) -> list[str]:
    if isinstance(content, dict):
        content = [*content, *content.values()]
    if isinstance(content, list):
        return [text for item in content for text in _texts(item)]
    return [content] if isinstance(content, str) else []


def _parsed(text: str, name: str) -> dict[str, object]:
    # Text pasted from a document has non-breaking spaces, and files that were joined have a byte order mark each.
    text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|[\u00a0\ufeff]""", lambda found: found[1] or " ", text)
    try:
        return tomllib.loads("\n".join(text.rstrip("\x1a").splitlines()))
    except tomllib.TOMLDecodeError as error:
        hint = " Write paths with forward slashes, or in single quotes." if "\\" in text else ""
        hint += ' Use straight quotes (").' if "\u201c" in text or "\u201d" in text else ""
        raise InputError(f"{name} is not valid TOML: {error}.{hint}") from None
