"""The default call's time beside an earlier commit's, in turns. Run it on an idle machine."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from fits import DESIGNS
from harness import options, run, show
from standard_errors import NLSY79

ROOT = Path(__file__).parents[1]
# Design, rows, and how many times faster it should be.
CASES = [
    ("school systems", 10_000, 2),
    ("currencies", 10_000, 2),
    ("NLSY79", 0, 1.5),
    ("complex continuous", 100_000, 1),
]
TIMED = """
import pickle, sys, time, warnings, crrr
warnings.simplefilter("ignore")
small = crrr.simulate.mild(300)
crrr.crrr(small.formula, small.data)
formula, data, settings = pickle.load(sys.stdin.buffer)
start = time.perf_counter()
crrr.crrr(formula, data, **settings)
print(time.perf_counter() - start)
"""


def seconds(source, call):
    """In a new process, which imports the package in `source`."""
    environment = os.environ | {"PYTHONPATH": str(source)}
    command = [sys.executable, "-c", TIMED]
    return float(
        subprocess.check_output(command, input=pickle.dumps(call), cwd=source, env=environment)
    )


def main():
    parser = options(__doc__, reps=5)
    parser.add_argument("--commit", default="99aac1f")
    parser.add_argument("--nlsy79", help="a CSV file with the columns of docs/benchmarks.md")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", args.commit, "crrr"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)

        def both(design, n, seed, commit):
            if design == "NLSY79":
                settings = {"weights": "weight", "cluster": "household", "seed": seed}
                call = NLSY79, pd.read_csv(args.nlsy79), settings
            else:
                draw = DESIGNS[design](n, seed)
                call = draw.formula, draw.data, {"seed": seed}
            return {"then": seconds(earlier, call), "now": seconds(ROOT, call)}

        rows = []
        for design, n, target in CASES:
            if args.only in design and (n or args.nlsy79):
                case = {"design": design, "n": n, "commit": args.commit}
                cases = [case | {"seed": 1000 + k} for k in range(args.reps)]
                then, now = run("against_release", both, cases, 1)[["then", "now"]].mean()
                times = {args.commit: f"{then:.1f} s", "now": f"{now:.1f} s"}
                ratio = {"ratio (target)": f"{then / now:.2f}× ({target})"}
                rows.append({"data": f"{design}, n = {n:,}" if n else design} | times | ratio)
    show(rows)


if __name__ == "__main__":
    main()
