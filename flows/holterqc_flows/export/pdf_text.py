"""The PDF sets its text in a font that has the Latin, Greek and Cyrillic scripts, and keeps users' text as text."""

import unicodedata
from functools import cache
from importlib.metadata import distribution
from xml.sax.saxutils import escape

from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Paragraph

FONT, BOLD = "DejaVuSans", "DejaVuSans-Bold"

BODY = ParagraphStyle("body", fontName=FONT, fontSize=9, leading=12, spaceAfter=2)
SMALL = ParagraphStyle("small", BODY, fontSize=7.5, leading=10)
TITLE = ParagraphStyle("title", BODY, fontName=BOLD, fontSize=16, leading=20, spaceAfter=4)
HEADING = ParagraphStyle("heading", BODY, fontName=BOLD, fontSize=11.5, leading=15, spaceBefore=8, keepWithNext=True)


@cache
def load_fonts() -> None:
    """Register the fonts that come with matplotlib, without the cost of importing it."""
    for name in (FONT, BOLD):
        path = distribution("matplotlib").locate_file(f"matplotlib/mpl-data/fonts/ttf/{name}.ttf")
        pdfmetrics.registerFont(TTFont(name, str(path)))
    pdfmetrics.registerFontFamily(FONT, FONT, BOLD, FONT, BOLD)


def printable(text: str) -> str:
    """Join accents to their letters, and replace what is no text."""
    words = unicodedata.normalize("NFC", " ".join(text.split()))
    return "".join(each if each.isprintable() else "\N{REPLACEMENT CHARACTER}" for each in words)


def paragraph(text: str, style: ParagraphStyle = BODY, lead: str = "") -> Paragraph:
    """Set `lead` in bold before the text. Neither is read as markup."""
    return Paragraph((f"<b>{escape(printable(lead))}</b> " if lead else "") + escape(printable(text)), style)
