"""Drawing a chart, as a picture and as a vector file."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from experiments.report.content import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "date.converter": "concise",
    "font.size": 9,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "savefig.dpi": 130,
    "text.parse_math": False,
    "text.usetex": False,
}


@contextmanager
def _styled() -> Iterator[None]:
    from matplotlib import rc_context  # Here, so that workers, which draw nothing, start faster.

    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def drawn(chart: Chart) -> "Figure":
    """The chart as a Matplotlib figure."""
    from matplotlib.figure import Figure

    rows = chart.grid[0]  # A narrow figure stands on the first screen, so it must stay low too.
    with _styled():
        figure = Figure(
            figsize=(chart.width, 1 + (2.6 * rows if chart.width > 8 else 1.8 + 0.8 * rows)),
            layout="constrained",
        )
        chart.draw(figure.subplots(*chart.grid))
    return figure


def saved(figure: "Figure", kind: str) -> bytes:
    """The figure as a `png` or `pdf` file."""
    content = io.BytesIO()
    with _styled():
        figure.savefig(
            content, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None
        )
    figure.set_layout_engine("none")  # A second file need not work the layout out again.
    return content.getvalue()
