"""One look for every figure."""

import matplotlib as mpl
from cycler import cycler

# From Okabe and Ito's palette for colour-blind readers; the dashes tell lines apart in grey too.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#333333", "#e69f00"]
DASHES = [(), (5, 2), (1, 1.5), (6, 1.5, 1, 1.5), (9, 2), (3, 1.5, 1, 1.5, 1, 1.5)]


def use_style() -> None:
    """Set matplotlib to the book's style: opaque, legible on a phone, lines dashed in turn."""
    mpl.rcParams.update(
        {
            "figure.figsize": (6.4, 3.8),
            "figure.dpi": 130,
            "figure.facecolor": "white",
            "figure.constrained_layout.use": True,
            "font.size": 11,
            "axes.titlesize": 11,
            "axes.facecolor": "white",
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.prop_cycle": cycler(color=COLOURS)
            + cycler(linestyle=[(0, dash) if dash else "-" for dash in DASHES]),
            "grid.color": "#e6e6e6",
            "lines.linewidth": 1.8,
            "legend.fontsize": 10,
            "legend.edgecolor": "none",
            "legend.handlelength": 2.6,
        }
    )
