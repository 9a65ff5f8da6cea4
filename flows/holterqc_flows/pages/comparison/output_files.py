"""Name, recognise and remove the files that `compare` and `trends` leave in an output folder."""

import contextlib
import re
from collections.abc import Collection

from holterqc_storage import files

PAGE, TABLE, ALIGNMENT, PLOTS = "comparison.html", "comparison.csv", "alignment.csv", "comparison-plots"
TRENDS_PAGE, TRENDS_TABLE = "trends.html", "trends.csv"
COMMANDS = {**dict.fromkeys((TABLE, PAGE, ALIGNMENT), "compare"), TRENDS_TABLE: "trends", TRENDS_PAGE: "trends"}
"""This maps each page and table to the command that writes it."""

_MARKS = {TABLE: b"kind,measure,group,", PAGE: b"holterqc", ALIGNMENT: b"recording,reference,offset_s,"}
_MARKS |= {TRENDS_TABLE: b"column,group,month,", TRENDS_PAGE: b"holterqc"}
_HEAD_BYTES = 2**16
_OUR_PLOT = re.compile(
    rf"(subjects|detachment|courses|movement|heart-rate-\d+|pair-.+)\.svg|\.\w+{files.PARTIAL_SUFFIX}"
)


def is_ours(out: str, name: str) -> bool:
    """Tell whether holterqc has written such a page or table."""
    path = files.join(out, name)
    try:
        return files.exists(path) and _MARKS[name] in files.read_bytes(path, 0, _HEAD_BYTES)
    except (FileNotFoundError, IsADirectoryError):
        return False


def written_pages(out: str) -> dict[str, str]:
    """Return the title of each page that is there, by its file's name."""
    return {name: title for name, title in ((PAGE, "Comparison"), (TRENDS_PAGE, "Trends")) if is_ours(out, name)}


def remove_if_ours(out: str, name: str) -> bool:
    """Remove a page or table, and tell whether it was there. Someone else's file of that name stays."""
    if was_ours := is_ours(out, name):
        files.remove(files.join(out, name))
    return was_ours


def list_plots(out: str) -> list[str]:
    """Name the plots that `compare` has written."""
    try:
        return [name for name in files.list_folder(files.join(out, PLOTS)).files if _OUR_PLOT.fullmatch(name)]
    except (FileNotFoundError, NotADirectoryError):
        return []


def remove_plots(out: str, keep: Collection[str] = ()) -> bool:
    """Remove the plots, and tell whether there were any. Other files stay, and then so does the folder."""
    folder, unwanted = files.join(out, PLOTS), []
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        listing = files.list_folder(folder)
        unwanted = [name for name in listing.files if _OUR_PLOT.fullmatch(name) and name not in keep]
        for name in unwanted:
            files.remove(files.join(folder, name))
        if len(unwanted) == len(listing.files) and not listing.folders:
            files.remove(folder)
    return bool(unwanted)
