"""Python's figures with R's titles on them, and the numbers in them for ggplot2."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crrr._reticulate import figures
from crrr._reticulate.supplied import with_columns

# Any size will do for a figure that is read and not shown.
_THUMBNAIL = [100, 100]


@dataclass
class _Watched:
    """Stands in for results, and hands the axes of their figure to ``visit``."""

    res: Any
    visit: Callable[[list[Any]], None]

    def plot(self, **options: Any) -> Any:
        axes = self.res.plot(**options)
        self.visit(list(np.ravel(axes)))
        return axes


def _draw(res: Any, visit: Callable[[list[Any]], None], **arguments: Any) -> Any:
    watched: Any = _Watched(res, visit)
    return figures.render(watched, **arguments)


def titled_plot(
    res: Any, by: dict[str, Any] | None, options: dict[str, Any], titles: Any, **figure: Any
) -> Any:
    """A figure with R's ``main``, ``sub``, ``xlab``, ``ylab``, ``xlim`` and ``ylim``."""
    if by is not None:
        res, options = with_columns(res, **by), options | {"by": list(by["columns"])}

    def write(axes: list[Any]) -> None:
        # Two dollar signs would start mathematics.
        given = {k: v.replace("$", r"\$") if isinstance(v, str) else v for k, v in titles.items()}
        if "main" in given:
            (axes[0].set_title if len(axes) == 1 else axes[0].figure.suptitle)(given["main"])
        if "sub" in given:
            axes[0].figure.supxlabel(given["sub"], fontsize="medium")
        settings = {"xlab": "xlabel", "ylab": "ylabel", "xlim": "xlim", "ylim": "ylim"}
        for panel in axes:
            panel.set(**{name: given[key] for key, name in settings.items() if key in given})

    return _draw(res, write, options=options, **figure)


def _plain(text: str) -> str:
    return text.replace(r"\$", "$").strip()


def _marks(panel: Any) -> Iterator[dict[str, Any]]:
    """A panel's points, lines, steps and bands. One with no label is in its colour's series."""
    from matplotlib.collections import PathCollection, PolyCollection
    from matplotlib.colors import to_hex
    from matplotlib.patches import StepPatch

    labelled = [line for line in panel.lines if not line.get_label().startswith("_")]
    series = {to_hex(line.get_color()): line.get_label() for line in labelled}
    for line in panel.lines:
        name = line.get_label() if line in labelled else series.get(to_hex(line.get_color()))
        if name is not None and len(line.get_xdata()):
            mark = "line" if line.get_drawstyle() == "default" else "step"
            yield {"series": name, "mark": mark, "x": line.get_xdata(), "y": line.get_ydata()}
    scatters: list[Any] = [c for c in panel.collections if isinstance(c, PathCollection)]
    for points in scatters:
        name, (x, y) = series[to_hex(points.get_facecolor()[0])], np.transpose(points.get_offsets())
        yield {"series": name, "mark": "point", "x": x, "y": y, "size": points.get_sizes()}
    bands: list[Any] = [c for c in panel.collections if isinstance(c, PolyCollection)]
    for band in (band for band in bands if band.get_paths()):
        outline = pd.DataFrame(np.vstack([path.vertices for path in band.get_paths()]))
        ends = outline.groupby(0)[1].agg(["min", "max"])
        found = {"x": ends.index, "y": ends.mean(axis=1), "low": ends["min"], "high": ends["max"]}
        yield {"series": series[to_hex(band.get_facecolor()[0])], "mark": "band"} | found
    for steps in panel.patches:
        if isinstance(steps, StepPatch):
            heights, edges, _ = steps.get_data()
            y = np.append(heights, heights[-1])
            yield {"series": steps.get_label(), "mark": "step", "x": edges, "y": y}


def curves(res: Any, options: dict[str, Any]) -> dict[str, Any]:
    """What a figure of points and lines shows: its ``marks``, a row a point, and its ``panels``."""
    found: dict[str, Any] = {}

    def read(axes: list[Any]) -> None:
        marks = [(k + 1, mark) for k, panel in enumerate(axes) for mark in _marks(panel)]
        pieces = [
            pd.DataFrame({"panel": panel, "piece": piece, "size": np.nan} | mark)
            for piece, (panel, mark) in enumerate(marks)
        ]
        table = pd.concat(pieces).astype({"x": float, "y": float})
        found["marks"] = table.assign(series=table["series"].map(_plain))
        texts = [(panel.get_title(), panel.get_xlabel(), panel.get_ylabel()) for panel in axes]
        found["panels"] = pd.DataFrame(texts, columns=["title", "x", "y"]).map(_plain)
        names = [_plain(label.get_text()) for label in axes[0].get_xticklabels()]
        found["ticks"] = pd.DataFrame({"at": axes[0].get_xticks(), "label": names})

    _draw(res, read, options=options, pixels=_THUMBNAIL, file=None)
    return found


OPERATIONS: dict[str, Callable[..., Any]] = {"titled_plot": titled_plot, "curves": curves}
