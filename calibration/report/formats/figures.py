"""The style of every figure, and turning a panel into a file's bytes."""

import base64
import contextlib
import io
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cyclobench.calibration.report.formats.document import Panel
from cyclobench.data.errors import InputError
from cyclobench.data.output import replacing

# Okabe and Ito's colours, which colour-blind readers can tell apart. Shapes carry them into grey.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS = "osD^vPX<>*hp"
INK, GREY, BAND, ALERT = "#1c2430", "#68717d", "#e3e7ec", "#a33c00"

WIDTH = 3.5  # inches, as are the sizes below
_LEFT, _RIGHT, _TOP, _AXIS, _LEGEND_ROW = 0.74, 0.14, 0.27, 0.45, 0.16
_COLOUR_BAR = 0.55
_STYLE = {
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#eceef1",
    "grid.linewidth": 0.5,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.9,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "cyclobench",
    "pdf.fonttype": 42,  # publishers refuse Type 3
}
_UNDATED: dict[str, dict[str, Any]] = {
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
    "png": {},
}
KINDS = tuple(_UNDATED)
_MOST_IN_PICTURE = 60  # files


def legend_entries(axes: Any) -> dict[str, Any]:
    """One artist for each label."""
    return {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}


def render(panel: Panel, kind: str, simulated: bool) -> bytes:
    """The panel as one of KINDS. Margins are fixed, so that panels side by side line up."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]):
        figure = Figure()
        axes = figure.add_axes((0, 0, 1, 1))
        axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
        panel.draw(axes)
        entries = legend_entries(axes)
        longest = max(map(len, entries), default=0)
        rows = math.ceil(len(entries) / (4 if longest < 9 else 3 if longest < 16 else 2))
        right = _RIGHT + (_COLOUR_BAR if axes.child_axes else 0)
        below = _AXIS + _LEGEND_ROW * rows + 0.04
        height = below + panel.height + _TOP
        figure.set_size_inches(WIDTH, height)
        axes.set_position(
            (_LEFT / WIDTH, below / height, 1 - (_LEFT + right) / WIDTH, panel.height / height)
        )
        if entries:
            columns = math.ceil(len(entries) / rows)
            figure.legend(
                entries.values(), entries, loc="lower center", ncols=columns, borderaxespad=0
            )
        top = 1 - 0.17 / height
        figure.text(0.02, top, panel.title, weight="bold")
        if simulated and not panel.measured:
            figure.text(1 - _RIGHT / WIDTH, top, "SIMULATED", color=ALERT, size=7, ha="right")
        file = io.BytesIO()
        figure.savefig(file, format=kind, dpi=300, metadata=_UNDATED[kind])
    return file.getvalue()


def embedded(panel: Panel, simulated: bool) -> str:
    """The panel as the address of an image, for a page that stands alone."""
    return "data:image/svg+xml;base64," + base64.b64encode(render(panel, "svg", simulated)).decode()


def is_picture(path: str | Path) -> bool:
    return Path(path).suffix.lower()[1:] in KINDS


def check_picture(path: str | Path, files: int = 1) -> None:
    if not is_picture(path):
        raise InputError(f"{path}: not a kind of picture; end its name in .png, .svg or .pdf")
    if files > _MOST_IN_PICTURE:
        raise InputError(
            f"{files} files are too many for one picture; give up to {_MOST_IN_PICTURE}"
        )


@contextlib.contextmanager
def picture(path: str | Path, inputs: Iterable[str | Path], **options: Any) -> Iterator[Any]:
    """A matplotlib figure with these options, which is written to `path` once it is drawn."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", {"text.parse_math": False, "font.size": 9}]):
        yield (figure := Figure(**options))
        with replacing(Path(path), inputs) as temporary:
            figure.savefig(temporary)
