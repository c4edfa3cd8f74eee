"""A slope and its error in every group: crrr beside csranks' grouped lmranks, in one run.

    python benchmarks/against_csranks.py

R must have csranks; if it is in a library of its own, name that in R_LIBS. Neither time includes
starting the language or reading the data. The target is 20 times faster.
"""

import argparse
import io
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import crrr

LMRANKS = """
d <- transform(read.csv(commandArgs(TRUE)[1]), place = factor(place))
version <- format(packageVersion("csranks"))
invisible(loadNamespace("csranks"))
time <- system.time({
  table <- coef(summary(csranks::lmranks(r(child) ~ r(parent):place, data = d, omega = 1)))
})
slopes <- table[grep("r(parent)", rownames(table), fixed = TRUE), ]
found <- data.frame(
  estimate = slopes[, 1], std_err = slopes[, 2], wall = time[[3]], cpu = sum(time[1:2]), version
)
write.csv(found, row.names = FALSE)
"""


def sample(rows, groups):
    """Simulated places, each with its own slope."""
    rng = np.random.default_rng(0)
    place, parent = rng.integers(groups, size=rows), rng.normal(size=rows)
    child = np.linspace(0.1, 0.7, groups)[place] * parent + rng.normal(size=rows)
    return pd.DataFrame({"child": child, "parent": parent, "place": place}).round(9)


def ours(data):
    """The table, and the seconds of wall and of CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    table = crrr.rrr("child ~ parent", data, omega=1).by("place").table()
    return table, time.perf_counter() - wall, time.process_time() - cpu


def theirs(data):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(file := Path(folder, "data.csv"), index=False)
        (script := Path(folder, "lmranks.R")).write_text(LMRANKS)
        done = subprocess.run(["Rscript", script, file], check=True, stdout=subprocess.PIPE)
    return pd.read_csv(io.BytesIO(done.stdout))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--groups", type=int, default=50)
    args = parser.parse_args()
    data = sample(args.rows, args.groups)
    rival = theirs(data)
    tables, *times = zip(*(ours(data) for _ in range(3)), strict=True)
    print(f"{args.rows:,} rows in {args.groups} groups. crrr's times are the median of three.\n")
    print(f"| time | csranks {rival.version[0]} | crrr | times faster |\n|---|---|---|---|")
    for kind, own in zip(("wall", "cpu"), map(statistics.median, times), strict=True):
        print(f"| {kind} | {rival[kind][0]:.2f} s | {own:.3f} s | {rival[kind][0] / own:.0f} |")
    slopes = np.abs(tables[0].estimate.to_numpy() - rival.estimate).max()
    errors = np.abs(tables[0].std_err.to_numpy() / rival.std_err - 1).max()
    print(f"\nSlopes differ by at most {slopes:.1e}, and standard errors by {errors:.3%}.")


if __name__ == "__main__":
    main()
