"""Give recordings readable ids that are safe as folder names and unique on any file system."""

import hashlib
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePosixPath

_MAX_BYTES = 100
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def assign_ids(new_sources: Sequence[str], known: Mapping[str, str], reserved: Iterable[str] = ()) -> list[str]:
    """Give an id for each new source. `known` maps earlier sources to their ids, which never change.

    The id is the file's name without its ending. Where two sources share that, it gains the folder's name, the
    ending or, failing both, a hash of the path. A name is used only if no other source could claim it, so the
    ids do not depend on which recordings an interrupted run got to. A new recording at a known path is numbered.
    """
    possible = {source: _possible_ids(source) for source in [*known, *new_sources]}
    claims = Counter(name for names in possible.values() for name in {name.casefold() for name in names})
    taken = {name.casefold() for name in [*known.values(), *reserved]}
    ids = []
    for source in new_sources:
        stem = possible[source][0]
        names = [name for name in possible[source] if claims[name.casefold()] == 1]
        numbered = (name for number in itertools.count(2) if not claims[(name := f"{stem}-{number}").casefold()])
        choices = numbered if source in known else itertools.chain(names, [f"{stem}-{_digest(source)}"], numbered)
        ids.append(next(name for name in choices if name.casefold() not in taken))
        taken.add(ids[-1].casefold())
    return ids


def _possible_ids(source: str) -> list[str]:
    path = PurePosixPath(source.replace("\\", "/"))
    stem = PurePosixPath(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    folder = path.parent.stem if path.parent.suffix.lower() == ".zip" else path.parent.name
    return [_safe(name) for name in (stem, f"{folder}-{stem}", f"{stem}-{path.suffix[1:]}")]


def _digest(source: str) -> str:
    return hashlib.sha256(source.encode(errors="surrogatepass")).hexdigest()[:10]


def _safe(name: str) -> str:
    name = re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFC", name))
    name = name.encode()[:_MAX_BYTES].decode(errors="ignore").strip("._-") or "recording"
    return f"_{name}" if _WINDOWS_DEVICE.fullmatch(name) else name
