"""Turn Matplotlib figures into images for a page. Matplotlib is slow to import, so screening does without this."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from holterqc_flows.pages.rendering import to_base64

GROUP_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""These are Okabe and Ito's colours, which people with any common colour blindness can tell apart."""


@contextmanager
def plot_style() -> Iterator[None]:
    """Style the figures that are made and saved in this block. Labels stay text: a dollar sign starts no formula."""
    style: dict[Any, object] = {
        "text.parse_math": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "holterqc",
        "font.size": 9,
        "font.sans-serif": ["Segoe UI", "Liberation Sans", "Helvetica", "Arial", "DejaVu Sans"],
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": "#8b95a3",
        "axes.titlesize": 10,
        "axes.titleweight": "bold",
        "axes.titlelocation": "left",
        "axes.axisbelow": True,
        "grid.color": "#e9ecf0",
        "legend.frameon": False,
        "figure.constrained_layout.use": True,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        yield


def svg_bytes(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return image.getvalue()


def svg_uri(figure: Figure) -> str:
    return f"data:image/svg+xml;base64,{to_base64(svg_bytes(figure))}"
