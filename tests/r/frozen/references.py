"""Record the output of csranks and PResiduals, for the tests that run without them.

Run `python tests/r/frozen/references.py` where R has both, and jsonlite.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import crrr

HERE = Path(__file__).parent


def places():
    """Simulated: twelve places with slopes of their own, and outcomes with ties."""
    rng = np.random.RandomState(7)
    place = np.arange(4_800) % 12
    parent, age = rng.normal(0.1 * place), rng.randint(25, 45, len(place))
    child = (0.12 * place - 0.3) * parent + 0.02 * age + rng.normal(size=len(place))
    columns = {"place": place, "age": age, "parent": parent, "child": np.maximum(child, -0.5)}
    return pd.DataFrame(columns).round(2)


def schooling():
    """Card's men and their fathers, in five classes."""
    card = crrr.datasets.load_card().dropna(subset="fatheduc")
    classes = {name: np.digitize(card[name], [9, 12, 13, 16]) for name in ("educ", "fatheduc")}
    return card[["black", "south66", "age"]].assign(**classes)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for sample in (places, schooling):
            sample().to_csv(Path(folder, f"{sample.__name__}.csv"), index=False)
        command = ["Rscript", HERE / "references.R", folder, HERE / "references.json"]
        subprocess.run(command, check=True)


if __name__ == "__main__":
    main()
