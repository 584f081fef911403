# SPDX-License-Identifier: GPL-3.0-or-later
"""The look of every plot: one colour and marker for each scheme.

Figures are made without pyplot, so they need no display and touch no global state.
"""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .files.atomic import replacing
from .schemes import LAWS, OPEN_LOOP, Scheme

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg")
# A colour, and markers without and with Alamouti, for each law. The colours are Okabe and Ito's,
# which stay apart for colour-blind readers. An Alamouti form has a solid line and a filled marker.
_LAW_STYLES = {
    "fixed": ("#D55E00", "os"),
    "gaussian": ("#0072B2", "v^"),
    "elliptic": ("#009E73", "dD"),
    "bingham": ("#E69F00", "x+"),
    "orthogonal": ("#CC79A7", "pp"),
    "codebook": ("#56B4E9", "PP"),
}
_ANY_OTHER_LAW = ("#999933", "<>")
# The user's own schemes take these in turn, on a heavier dash-dotted line.
_OWN_STYLES = (("#6A1B9A", "X"), ("#B2182B", "*"), ("#004D40", "8"), ("#8C6D1F", ">"))
OWN = "your own"
_STYLES = {
    OWN: (*_OWN_STYLES[0], "-."),
    "capacity": ("#000000", "", "-"),
    "auto": ("#000000", "*", ":"),
    OPEN_LOOP: ("#777777", "h", "--"),
    "open-loop-bound": ("#777777", "", "-"),
}


def _scheme_style(law: Scheme) -> tuple[str, str, str]:
    colour, markers = _LAW_STYLES.get(law.draw, _ANY_OTHER_LAW)
    return colour, markers[law.alamouti], "-" if law.alamouti else "--"


def style(name: str) -> dict[str, Any]:
    """Keywords for `Axes.plot`, label included, for a scheme, "auto" or "capacity"."""
    colour, marker, line = _STYLES.get(name) or _scheme_style(LAWS[name])
    return {
        "label": name,
        "color": colour,
        "marker": marker,
        "linestyle": line,
        "linewidth": 1.2,
        "markersize": 5,
        # `auto` lies on another scheme's curve, so it is drawn on top.
        "zorder": 3 if name == "auto" else 2,
        "markerfacecolor": "none" if line == "--" else colour,
    }


def legend_text(name: str) -> str:
    """Matplotlib would leave out a name that starts with _, and typeset what follows a $."""
    return " " * name.startswith("_") + name.replace("$", r"\$")


def styles(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """The style of each curve of a plot. A name that is not built in is the user's own."""
    looks, found = cycle(_OWN_STYLES), {}
    for name in names:
        if name in _STYLES or name in LAWS:
            found[name] = style(name)
            continue
        colour, marker = next(looks)
        own = {"label": legend_text(name), "marker": marker, "linestyle": "-.", "linewidth": 2}
        found[name] = style("auto") | own | {"color": colour, "markerfacecolor": colour}
    return found


def check_path(path: str | Path) -> None:
    """Refuse a file that `save` could not write. Call this before a long sweep."""
    path = Path(path)
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"cannot plot to {path}; end its name in .png, .pdf or .svg")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}; make it first")


def new_axes(xlabel: str, ylabel: str, title: str = "") -> tuple["Figure", "Axes"]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.4, 4.6), dpi=100, layout="constrained")
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    axes.set_title(title, parse_math=False)  # it may hold a file name
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def count_axis(axes: "Axes", counts: Sequence[int]) -> None:
    """Give x whole-number ticks, and a log scale if the counts grow by ratios."""
    from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

    if counts[-1] >= 16 * counts[0] and counts[(len(counts) - 1) // 2] < counts[-1] / 3:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def save(figure: "Figure", path: str | Path | None) -> None:
    """Put the legend beside the axes, where it hides no curve, and write the file, if any."""
    for axes in figure.axes:
        if axes.get_legend() is None and axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    if path is None:
        return
    check_path(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower())
