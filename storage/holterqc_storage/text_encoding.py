"""The encoding of a text file, from its byte-order mark or its bytes. Never from the machine's locale."""

import codecs
import re

LEGACY_ENCODING = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SAMPLE_BYTES = 4096
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")


def detect_encoding(data: bytes) -> tuple[str, int]:
    """The encoding, and the length of the byte-order mark. `data` may end in the middle of a character."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding, len(mark)
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 40:
        return "utf-16-le" if odd > even else "utf-16-be", 0
    if data.isascii():
        return "utf-8", 0
    # Text in a code page is hardly ever valid UTF-8 by chance, but UTF-8 picks up stray bytes when it is edited.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    return LEGACY_ENCODING if invalid > valid else "utf-8", 0


def decode_text(data: bytes) -> tuple[str, str]:
    """The text of a whole file, and its encoding."""
    encoding, skip = detect_encoding(data + b"\n")
    return data[skip:].decode(encoding, errors="replace"), encoding


def looks_like_text(head: bytes) -> bool:
    # A recorder that loses power can leave a tail of zero bytes.
    text = decode_text(head[:_SAMPLE_BYTES])[0].rstrip("\0")
    return bool(text) and not _CONTROL.search(text) and text.count("\0") <= 1 + len(text) // 100
