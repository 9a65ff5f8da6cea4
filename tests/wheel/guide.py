"""Run the Python blocks of a page in order, in the current folder: python tests/wheel/guide.py PAGE"""

import re
import sys
from pathlib import Path

page = Path(sys.argv[1])
text = page.read_text(encoding="utf-8")
blocks = list(re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
if not blocks:
    raise SystemExit(f"{page} has no Python blocks.")
names = {}
for block in blocks:
    lines_before = "\n" * text.count("\n", 0, block.start(1))  # a traceback then gives the page's own line
    exec(compile(lines_before + block[1], page, "exec"), names)
print(f"All {len(blocks)} Python blocks of {page.name} ran.")
