"""Run vignettes and write their pages and figures: ``python docs/vignettes/make.py [vignette]``."""

import contextlib
import io
import os
import sys
import textwrap
import warnings
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

HERE = Path(__file__).parent
IMAGES = HERE.parent / "img"
VIGNETTES = HERE.parents[1] / "vignettes"


def save(figure: Figure, path: Path) -> None:
    """Write a figure with a small palette, which keeps the file small."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=90)
    image = Image.open(buffer).convert("RGB")
    image.quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def show_warning(message: Warning, category: type[Warning], *_: object) -> None:
    """Print a warning among the output, without the path of its file."""
    print(textwrap.fill(f"{category.__name__}: {message}", 78, subsequent_indent="  "))


def page(script: Path) -> str:
    """The vignette as Markdown. A figure in ``<name>_figure`` keeps that name, for other pages."""
    stem, count, variables = script.stem[3:], 0, {}
    parts = [f"<!-- Written by make.py from vignettes/{script.name}. Edit that file. -->"]
    for old in IMAGES.glob(f"{stem}_*.png"):
        old.unlink()
    for cell in jupytext.read(script, fmt="py:percent").cells:
        if cell.cell_type != "code":
            parts.append(cell.source)
            continue
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(cell.source, script.name, "exec"), variables)
        parts.append(f"```python\n{cell.source}\n```")
        if lines := [line.rstrip() for line in printed.getvalue().splitlines()]:
            parts.append("\n".join(["```text", *lines, "```"]))
        names = {
            np.ravel(axes)[0].figure: name.removesuffix("_figure")
            for name, axes in variables.items()
            if name.endswith("_figure")
        }
        for figure in map(plt.figure, plt.get_fignums()):
            count += 1
            name = f"{stem}_{names.get(figure, count)}.png"
            save(figure, IMAGES / name)
            parts.append(f"![Figure {count}, drawn by the code above](../img/{name})")
        plt.close("all")
    return "\n\n".join(parts) + "\n"


def main() -> None:
    """Remake the pages of the vignettes named, or of all."""
    os.environ.pop("CRRR_VIGNETTE_SMALL", None)
    plt.switch_backend("agg")
    plt.show, warnings.showwarning = lambda: None, show_warning
    for script in map(Path, sys.argv[1:] or sorted(VIGNETTES.glob("[0-9]*.py"))):
        (HERE / f"{script.stem[3:]}.md").write_text(page(script), encoding="utf-8")


if __name__ == "__main__":
    main()
