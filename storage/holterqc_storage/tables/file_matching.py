"""Pair the file names typed in a table with the recordings that were found."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

from holterqc_storage import files

BY_ID = "id:"
"""A name with this prefix is a recording's id, and nothing else."""

_ROOTED = re.compile(r"[/\\~]|[A-Za-z]:|\w+://")
_WFDB_SUFFIXES = (".dat", ".mat")


@dataclass(frozen=True)
class FileMatches:
    rows: dict[str, list[int]]
    """This maps each path that has rows to their positions in the table."""
    unmatched_files: list[str]
    problems: list[str]
    """Each unmatched row gets one sentence, with its line."""


def match_names(names: Sequence[str], paths: Sequence[str], folder: str, where: Callable[[int], str]) -> FileMatches:
    """Match each typed name to one path. `folder` is the table's own, and `where` describes a row's place in it."""
    rows: dict[str, list[int]] = {}
    problems = []
    for row, found in enumerate(fitting_paths(names, paths, folder)):
        if len(found) == 1:
            rows.setdefault(found[0], []).append(row)
            continue
        cause = f"fits {len(found)} recordings; add its folder or suffix" if found else "matches no recording"
        problems.append(f"{where(row)}: {names[row] or 'a row without a file name'} {cause}")
    return FileMatches(rows, [path for path in paths if path not in rows], problems)


def fitting_paths(names: Sequence[str], paths: Sequence[str], folder: str) -> list[list[str]]:
    """Give for each name the paths that it fits best.

    A name may lack its suffix or its folders, differ in case, or be a full path on another machine.
    """
    by_name: defaultdict[str, list[tuple[str, list[str]]]] = defaultdict(list)
    for path in paths:
        for parts in _aliases(_parts(files.absolute(path))):
            stem, suffix = os.path.splitext(parts[-1])
            for spelling in {parts[-1], stem, *(stem + other for other in _WFDB_SUFFIXES if suffix == ".hea")}:
                by_name[spelling].append((path, parts))

    best: dict[str, tuple[int, list[str]]] = {}
    for name in set(names):
        parts = _parts(name)
        scores: dict[str, tuple[int, ...]] = {}
        for path, alias in by_name[parts[-1]] if parts else ():
            scores[path] = max(_score(name, parts, path, alias, folder) or (), scores.get(path, ()))
        top = max(filter(None, scores.values()), default=None)
        best[name] = (top[0], [path for path, score in scores.items() if score == top]) if top else (0, [])
    # Of D:\a\1.edf and D:\b\1.edf, only the first describes a/1.edf, even if b/1.edf is not there.
    closest: defaultdict[str, int] = defaultdict(int)
    for shared, found in best.values():
        if len(found) == 1:
            closest[found[0]] = max(closest[found[0]], shared)
    fitting = {
        name: [] if len(found) == 1 and shared < closest[found[0]] and _ROOTED.match(name) else found
        for name, (shared, found) in best.items()
    }
    return [fitting[name] for name in names]


def _parts(path: str) -> list[str]:
    folded = unicodedata.normalize("NFC", path).casefold().strip('"')
    return [part for part in re.split(r"[/\\]", folded) if part not in ("", ".", "..")]


def _aliases(parts: list[str]) -> Iterator[list[str]]:
    """Yield a path's spellings: its own, that without .gz, and that of the zip archive that holds it."""
    yield parts
    if parts[-1].endswith(".gz"):
        yield [*parts[:-1], parts[-1].removesuffix(".gz")]
    yield from (parts[: k + 1] for k, part in enumerate(parts[:-1]) if part.endswith(".zip"))


def _score(name: str, parts: list[str], path: str, path_parts: list[str], folder: str) -> tuple[int, ...] | None:
    """Score how closely a name fits a path, higher being closer. A relative name in another folder gives None."""
    shared = sum(takewhile(bool, map(str.__eq__, parts[-2::-1], path_parts[-2::-1])))
    if shared < len(parts) - 1 and not _ROOTED.match(name):
        return None
    beside_table = path_parts[:-1] == _parts(folder) + parts[:-1]
    return shared, parts[-1] == path_parts[-1], beside_table, name.endswith(files.name(path))
