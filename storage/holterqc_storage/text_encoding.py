"""Find a text file's encoding from its byte-order mark, its bytes or the user, and never from the locale.

charset-normalizer cannot do this job: it takes some short UTF-8 for UTF-16, and one cut or stray byte defeats it.
"""

import codecs
import contextlib
import re

LEGACY_ENCODING = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WITHOUT_MARK = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}
_SAMPLE_BYTES = 4096
_ROW = "Time;+0.5,\t-1\r\n"
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")


def codec_name(typed: str) -> str | None:
    """Give Python's name for an encoding that the user typed, or None if no table can be saved in it."""
    with contextlib.suppress(LookupError, ValueError):
        name = codecs.lookup(typed).name
        name = _WITHOUT_MARK.get(name, name)
        if name in dict(_MARKS).values() or _ROW.encode(name, "replace") == _ROW.encode():
            return name
    return None


def detect_encoding(data: bytes, stated: str | None = None) -> tuple[str, int]:
    """Give the encoding, and the length of the byte-order mark. `data` may end in the middle of a character.

    What is plainly Unicode is read so whatever is `stated`, since one run's files come from several programs.
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, len(mark)
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 40:
        return "utf-16-le" if odd > even else "utf-16-be", 0
    if data.isascii():
        return stated or "utf-8", 0
    # Text in a code page is hardly ever valid UTF-8 by chance, but UTF-8 picks up stray bytes when it is edited.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    if stated and invalid:
        return stated, 0
    return LEGACY_ENCODING if invalid > valid else "utf-8", 0


def decode_text(data: bytes, stated: str | None = None) -> tuple[str, str]:
    """Decode a whole file, and return its text and its encoding."""
    encoding, skip = detect_encoding(data + b"\n", stated)
    return data[skip:].decode(encoding, errors="replace"), encoding


def looks_like_text(head: bytes, stated: str | None = None) -> bool:
    # A recorder that loses power can leave a tail of zero bytes.
    text = decode_text(head[:_SAMPLE_BYTES], stated)[0].rstrip("\0")
    return bool(text) and not _CONTROL.search(text) and text.count("\0") <= 1 + len(text) // 100
