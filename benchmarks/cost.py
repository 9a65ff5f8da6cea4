"""Print the tables of docs/reference/performance.md, or other sections that look at one part more closely.

    python benchmarks/cost.py DATA [SECTION...]

Needs an idle machine with two cores or more, 25 GB of disk, chromium, and the package index for `first_run`.
"""

import argparse
import importlib
import os
import sys
import tempfile
from pathlib import Path

from costs.timing import apart, measure

ON_THE_PAGE = ("day", "nightly", "cluster", "methods", "station", "export")
SECTIONS = (
    *ON_THE_PAGE,
    *("first_run", "short_ecgs", "growing", "text", "packed", "stores", "training", "pages", "comparison"),
)


def report(section: str, data: Path, scratch: Path) -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    importlib.import_module(f"costs.{section}").report(data, scratch)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the public records")
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; by default the first six"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(sorted(unknown))}")
    os.environ.pop("PREFECT_API_URL", None)
    for section in arguments.sections or ON_THE_PAGE:
        print(f"\n## {section}\n", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder).resolve()
            measure(scratch, "compile")
            apart(report, section, arguments.data.resolve(), scratch)


if __name__ == "__main__":
    main()
