"""Read a zip archive's directory, which says what it holds and where."""

import contextlib
import functools
import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.guarded import open_guarded
from holterqc_storage.file_access.inflating import Packing, Stream, check_expansion, check_ratio
from holterqc_storage.file_access.plain import File, Listing

Names = tuple[str, ...]

_PACKINGS = {zipfile.ZIP_STORED: Packing.STORED, zipfile.ZIP_DEFLATED: Packing.DEFLATE}
_ENCRYPTED = 1
_MAX_FOLDER_DEPTH = 32
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_DAMAGED = "the zip archive is damaged or cut off"


@dataclass(frozen=True)
class ZipDirectory:
    file: File
    version: Hashable
    size: int
    outer_ratio: float
    members: dict[Names, list[zipfile.ZipInfo]]
    folders: dict[Names, set[str]]

    def listing(self, folder: Names) -> Listing:
        names = sorted(self.folders[folder])
        return Listing(
            [name for name in names if (*folder, name) in self.folders],
            [name for name in names if (*folder, name) in self.members],
        )

    def stream(self, names: Names) -> Stream:
        member, *same_name = self.members[names]
        if same_name or names in self.folders:
            raise RecordingError("the zip archive holds this name twice; unpack it yourself")
        if member.flag_bits & _ENCRYPTED:
            raise RecordingError("it is protected by a password; unpack it yourself")
        if member.compress_type not in _PACKINGS:
            raise RecordingError("it is packed by a method other than Deflate; unpack it, or pack it anew")
        check_expansion(member.file_size, member.compress_size / self.outer_ratio)
        if not 0 <= member.header_offset <= self.size - _LOCAL_HEADER.size - member.compress_size:
            raise RecordingError(_DAMAGED)
        header = self.file.read(member.header_offset, _LOCAL_HEADER.size)
        mark, *lengths = _LOCAL_HEADER.unpack(header.ljust(_LOCAL_HEADER.size))
        if mark != b"PK\3\4":
            raise RecordingError(_DAMAGED)
        offset, packing = member.header_offset + len(header) + sum(lengths), _PACKINGS[member.compress_type]
        return Stream(
            self.file,
            self.version,
            offset,
            member.compress_size,
            packing,
            member.file_size,
            member.CRC,
            self.outer_ratio,
        )


@functools.lru_cache(8)
def read_directory(file: File, version: Hashable, size: int, outer_ratio: float) -> ZipDirectory:
    with open_guarded(file, _DAMAGED) as opened, zipfile.ZipFile(opened) as archive:
        entries = [entry for entry in archive.infolist() if not entry.filename.endswith(("/", "\\"))]
    members, total = defaultdict(list), 0
    folders: defaultdict[Names, set[str]] = defaultdict(set, {(): set()})
    for entry in entries:
        # No name may lead out of the archive, and none may start a drive on Windows.
        parts = re.split(r"[/\\]", entry.filename.replace(":", "_"))
        names = tuple(name for name in parts if name not in ("", ".", ".."))[-_MAX_FOLDER_DEPTH:]
        members[names].append(entry)
        for depth, name in enumerate(names):
            folders[names[:depth]].add(name)
        with contextlib.suppress(RecordingError):  # such a member is refused by itself
            check_expansion(entry.file_size, entry.compress_size / outer_ratio)
            total += entry.file_size
    check_ratio(total, size / outer_ratio)
    return ZipDirectory(file, version, size, outer_ratio, dict(members), dict(folders))
