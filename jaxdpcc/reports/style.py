"""What all pictures share."""

import io

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^Dv<>P"


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or from hiding it in a legend."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def png(figure: Figure, dpi: int = 110) -> bytes:
    """Draw the figure once. `savefig` would draw it a second time, only to lay it out."""
    figure.set_dpi(dpi)
    canvas, buffer = FigureCanvasAgg(figure), io.BytesIO()
    canvas.print_png(buffer, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def pdf(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="pdf", dpi=200, metadata={"CreationDate": None})
    return buffer.getvalue()
