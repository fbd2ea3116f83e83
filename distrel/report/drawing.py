"""The look that all figures share, and their way into the page."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from markupsafe import Markup
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from distrel.files.text import printable

INK, GREY, BLUE, RED, AMBER = "#1c2733", "#8793a1", "#1f5f9e", "#b8372c", "#c77c02"
PALE_BLUE, PALE_RED = "#d5e4f3", "#f8e1de"
WIDTH = 8.0

_STYLE: Any = {
    # Text stays text: it can be searched, and a $ in a name starts no formula.
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 8.5,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.hspace": 0.06,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw inside this, so that the user's own Matplotlib settings have no say."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser supplies the glyphs that Matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Drawing(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been used."""
        with house_style(), io.BytesIO() as buffer:
            self.savefig(buffer, format="png", dpi=110)
            return buffer.getvalue()


def panels(count: int, columns: int, row_height: float) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    figure = Drawing(figsize=(WIDTH, rows * row_height + 0.3))
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def label(text: str, unit: str = "") -> str:
    text = printable(text if len(text) <= 32 else f"{text[:31]}…")
    return f"{text} ({label(unit)})" if unit else text


def logarithmic(axis: Axis) -> None:
    """Matplotlib's own labels are formulas, which are off here. Minor ticks take long to draw."""
    axis.axes.set(**{"xscale" if isinstance(axis, XAxis) else "yscale": "log"})
    axis.set(major_formatter=FuncFormatter(_tick), minor_locator=NullLocator())


def _tick(value: float, _: object = None) -> str:
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}"


def add_legend(figure: Figure) -> None:
    """One legend under all panels, with each entry once."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    columns = len(entries) if len(entries) < 5 else 4
    if entries:
        below: Any = "outside lower center"  # Matplotlib's type hints lack this place.
        figure.legend(entries.values(), entries, loc=below, ncols=columns)


def inline(figure: Figure, title: str) -> Markup:
    """An `<svg>` element. Matplotlib has escaped the text in it."""
    buffer = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with house_style(), matplotlib.rc_context({"svg.hashsalt": title}):
        figure.savefig(buffer, format="svg", dpi=150, metadata=no_metadata)
    root, body = re.split(r"(?<=>)", buffer.getvalue().partition("<svg")[2], maxsplit=1)
    box = root.partition('viewBox="')[2].partition('"')[0]
    # Every figure numbers its groups from 1, and ids must not repeat in a page.
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    return Markup('<svg viewBox="{}" role="img" aria-label="{}">').format(box, title) + Markup(body)
