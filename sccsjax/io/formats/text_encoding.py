"""Find the encoding of a text file, and refuse a file that is not text."""

import codecs
import re

from sccsjax.errors import InputError, warn

_STRAY = "[\udc80-\udcff]"  # how Python keeps a byte that it can't decode
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def marked_encoding(content: bytes, setting: str | None = None) -> str | None:
    """That of a byte order mark, or else the setting, or else UTF-16 if its zeros show it."""
    encoding = next((code for mark, code in _BYTE_ORDER_MARKS if content.startswith(mark)), setting)
    return encoding or _unmarked_utf16(content[:400])


def decoded_text(content: bytes, name: str, setting: str | None) -> str:
    encoding = marked_encoding(content, setting)
    for attempt in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = content.decode(attempt)
        except UnicodeError:
            if not encoding and attempt == "utf-8" and (mended := _nearly_utf8(content, name)):
                return mended
            continue
        _refuse_binary(text[:4000], name)
        if attempt == "cp1252" and not encoding:
            warn(
                f"{name} is not UTF-8, so it was read as Western European Windows text. Set encoding = "
                '"cp1252" to confirm this, or name another code page, such as "cp1251" or "gbk".'
            )
        return text
    _refuse_binary(content[:4000].decode(encoding or "latin-1", errors="replace"), name)
    raise InputError(
        f"{name} is not valid {encoding or 'UTF-8'} text. Save it as UTF-8, or set encoding to its code page, "
        'such as "cp1251", "gbk" or "cp932".'
    )


def _nearly_utf8(content: bytes, name: str) -> str | None:
    """UTF-8 with a few stray bytes. Taking it for a code page would garble all of its other accents."""
    text = content.decode(errors="surrogateescape")
    stray = re.findall(_STRAY, text)
    if len(re.findall("[^\0-\x7f]", text)) < 10 * len(stray):
        return None
    _refuse_binary(text[:4000], name)
    line = text.count("\n", 0, text.index(stray[0])) + 1
    warn(f"{name} is UTF-8 but for some bytes, the first on line {line}. They were read as Western European text.")
    return re.sub(_STRAY, lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "backslashreplace"), text)


def _unmarked_utf16(head: bytes) -> str | None:
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) and head.count(0) < 0.6 * len(head):
            return encoding
    return None


def _refuse_binary(head: str, name: str) -> None:
    if len(re.findall("[\0-\x08\x0e-\x19\x1c-\x1f]", head)) > 2 + 0.04 * len(head):
        raise InputError(f"{name} is neither text nor a known kind of data file. Save it as CSV.")
