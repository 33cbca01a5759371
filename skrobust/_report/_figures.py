"""Displays as images that stand within the page."""

import base64
import io
import re
import warnings
from typing import Any, NamedTuple

SMALL = (4.4, 3.2)  # inches; at this size, text is still legible on a telephone
_PIXELS_PER_INCH = 96
# Text stays text, which keeps the file small. The salt makes the same study give the same file.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "skrobust", "axes.titlesize": "medium"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


class Image(NamedTuple):
    """An SVG image as a data address, with its text for readers who cannot see it."""

    source: str
    description: str
    width: int  # in pixels


def image_of(
    display: Any,
    description: str,
    size: tuple[float, float] = SMALL,
    shape: tuple[int, int] = (1, 1),
) -> Image:
    """Draw a display in matplotlib's default style, and leave pyplot's figures as they are."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the reader's fonts serve, and not ours
        figure, text = Figure(size, layout="constrained"), io.StringIO()
        display.plot(figure.subplots(*shape))
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    data = base64.b64encode(_NOT_IN_XML.sub("", text.getvalue()).encode(errors="replace")).decode()
    return Image(
        f"data:image/svg+xml;base64,{data}", description, round(_PIXELS_PER_INCH * size[0])
    )
