"""A program written against a release gives what it gave then."""

import json
import re
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
FROZEN = json.loads((HERE / "99aac1f.json").read_text())


def tolerance(path):
    # Bootstrap draws are stored in single precision.
    return {"rtol": 1e-4, "atol": 1e-6} if re.match("/bootstrap", path) else {"rtol": 1e-6}


@pytest.fixture(scope="module")
def found():
    script = runpy.run_path(str(HERE / "script.py"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dict(script["flattened"](script["outputs"]()))


def test_every_output_is_as_it_was(found):
    changed = [
        path
        for path, frozen in FROZEN.items()
        if not (
            found[path] == frozen
            if path.endswith("/index")
            else np.allclose(found[path], frozen, equal_nan=True, **tolerance(path))
        )
    ]
    assert changed == []
