"""Remake demo.png from the results of `holterqc demo`. Needs the dev extra, and chromium on PATH.

python docs/images/screenshot.py [DEMO_FOLDER]
"""

import io
import sys
from pathlib import Path

from PIL import Image

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from support.browser import chromium

demo = Path(sys.argv[1] if len(sys.argv) > 1 else "holterqc-demo").resolve()
with chromium() as browser:
    page = browser.new_page(viewport={"width": 1200, "height": 1400})
    page.goto((demo / "recordings" / "synthetic-noisy-patch" / "report.html").as_uri())
    page.wait_for_selector("body[data-ready]")
    strip = page.locator(".strip").first.bounding_box()
    shot = page.screenshot(clip={"x": 0, "y": 0, "width": 1200, "height": strip["y"] + strip["height"] + 10})
image = Image.open(io.BytesIO(shot)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
image.save(Path(__file__).with_name("demo.png"), optimize=True)
