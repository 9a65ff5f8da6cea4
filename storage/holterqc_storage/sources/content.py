"""Recognise a recording by its bytes, whatever its files are called and however they grow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from blake3 import blake3

from holterqc_storage import files
from holterqc_storage.readers import registry
from holterqc_storage.readers.interface import HEAD_BYTES
from holterqc_storage.sources.discovery import Found

OPENING_BYTES = 2**14
_FEWEST_UNWRITTEN_BYTES = 512
_TAIL_BYTES = 2**20


@dataclass(frozen=True)
class Content:
    sizes: list[int]
    """These are the sizes of the files that hold samples."""
    opening: str
    """This digest of the first bytes is a cheap way to find the few recordings that a file could be."""
    lasting: str
    """This digest covers all bytes of the sample files, less those that a writer changes as it appends."""
    whole: str
    """This digest covers every byte, header files included."""
    written: "Content | None" = None
    """If the last file ends in zeros, this is the content before them.

    A copy into a preallocated file fills them later.
    """


def sample_files(found: Found) -> list[str]:
    """List the files that hold samples.

    Header files name the others and state the length, so they change with either.
    """
    return [path for path in found.files if not (registry.is_header(path) or files.is_special(path))]


def read_opening(found: Found) -> str:
    return _lasting_digest(sample_files(found)[:1], [OPENING_BYTES])


def read_content(found: Found) -> Content | None:
    """Digest every byte of a source, or return None if it has no samples to be recognised by."""
    paths = sample_files(found)
    if not any(sizes := [files.stat(path).size for path in paths]):
        return None
    return _content(found, sizes, _lasting_digest(paths, sizes))


def _content(found: Found, sizes: list[int], lasting: str) -> Content:
    paths = sample_files(found)
    whole = blake3(lasting.encode())
    for path in found.files:
        whole.update(files.read_bytes(path, 0, HEAD_BYTES if path in paths else None))
    opening, written = read_opening(found), None
    if 0 < (size := _size_before_zeros(paths[-1], sizes[-1])) <= sizes[-1] - _FEWEST_UNWRITTEN_BYTES:
        before = [*sizes[:-1], size]
        written = Content(before, opening, _lasting_digest(paths, before), "")
    return Content(sizes, opening, lasting, whole.hexdigest(), written)


def _size_before_zeros(path: str, size: int) -> int:
    at_once = _FEWEST_UNWRITTEN_BYTES
    while size:
        start = max(size - at_once, 0)
        if kept := files.read_bytes(path, start, size - start).rstrip(b"\0"):
            return start + len(kept)
        size, at_once = start, _TAIL_BYTES
    return 0


def content_if_same(found: Found, earlier: Content) -> Content | None:
    """Return the current content if the files still hold all the earlier content, and otherwise None.

    They may hold more after it, or in place of zeros.
    """
    return _content_if_grown(found, earlier) or (earlier.written and _content_if_grown(found, earlier.written))


def _content_if_grown(found: Found, earlier: Content) -> Content | None:
    paths = sample_files(found)
    sizes = [files.stat(path).size for path in paths]
    if len(sizes) < len(earlier.sizes) or any(now < then for now, then in zip(sizes, earlier.sizes, strict=False)):
        return None
    if earlier.sizes[0] >= OPENING_BYTES and read_opening(found) != earlier.opening:
        return None
    if len(paths) == 1 and earlier.sizes[0] >= HEAD_BYTES:  # the usual case, in one pass
        digest, then, position = blake3(), "", 0
        for piece in _lasting_pieces(paths[0], sizes[0]):
            cut = earlier.sizes[0] - position
            if 0 < cut <= len(piece):
                then = digest.copy().update(piece[:cut]).hexdigest()
            digest.update(piece)
            position += len(piece)
        return _content(found, sizes, digest.hexdigest()) if then == earlier.lasting else None
    if sizes != earlier.sizes:
        return read_content(found) if _lasting_digest(paths, earlier.sizes) == earlier.lasting else None
    content = read_content(found)
    return content if content and content.lasting == earlier.lasting else None


def _lasting_digest(paths: Sequence[str], sizes: Sequence[int]) -> str:
    digest = blake3()
    for path, size in zip(paths, sizes, strict=False):
        for piece in _lasting_pieces(path, size):
            digest.update(piece)
    return digest.hexdigest()


def _lasting_pieces(path: str, size: int) -> Iterator[bytes | bytearray]:
    return (piece if k else _without_length(path, piece) for k, piece in enumerate(files.read_pieces(path, size)))


def _without_length(path: str, start: bytes) -> bytearray:
    blanked = bytearray(start)
    detected = registry.detect_format(path, start[:HEAD_BYTES])
    for field in detected.length_fields if detected else ():
        blanked[field] = bytes(len(blanked[field]))
    return blanked
