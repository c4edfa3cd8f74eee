"""How often diagnose() raises an alarm, beside how wrong the estimate is.

    python benchmarks/diagnostics.py [--samples 100] [--n 2000] [--cases mild:dctm ...]

Each finished sample is kept under benchmarks/results/, so a second run resumes. Pass --fresh after
changing a learner or the checks.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
import pandas as pd

import crrr
from crrr.analysis.diagnostics import first_stage_note
from crrr.fit import fit_of

RESULTS = Path(__file__).parent / "results" / "diagnostics.jsonl"
CASES = [
    "mild:dctm",
    "mild:dr",
    "simple_continuous:dr",
    "simple_ordinal:dr",
    "complex_continuous:dr",
    "complex_ordinal:dr",
    "complex_continuous:dctm",
]


def measure(case, n, seed):
    design, learner = case.split(":")
    sim = getattr(crrr.simulate, design)(n, seed=seed)
    res = crrr.crrr(sim.formula, sim.data, learner=learner, seed=seed, n_jobs=1, progress=False)
    checks, truth = res.diagnose(), sim.true_ranks()
    started = time.process_time()
    first_stage_note(fit_of(res))
    return {
        "case": case,
        "n": n,
        "seed": seed,
        "note_seconds": time.process_time() - started,
        "alarm": not checks.ok,
        "problems": checks.problems,
        "uniformity_rejects": bool((checks.table[["ks_pvalue", "chi2_pvalue"]] < 0.05).any().any()),
        "level_r2": checks.table["level_r2"].max(),
        # Against this sample's true ranks, so that sampling noise cancels.
        "error": res.params["within"] - np.polyfit(truth["parent"], truth["child"], 1)[0],
    }


def report(rows):
    print("| design | learner | samples | alarms | KS or χ² rejects | level | error of `within` |")
    print("|---|---|---|---|---|---|---|")
    frame = pd.DataFrame(rows)
    for case, part in frame.groupby("case", sort=False):
        design, learner = case.split(":")
        print(
            f"| {design.replace('_', ' ')} | {learner.upper()} | {len(part)} "
            f"| {part.alarm.mean():.0%} | {part.uniformity_rejects.mean():.0%} "
            f"| {part.level_r2.mean():.1%} | {part.error.mean():+.3f} |"
        )
    slowest = frame.groupby("case").note_seconds.median().max()
    print(f"\nThe summary's check took {1000 * slowest:.0f} ms of CPU (median, slowest case).")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--n", type=int, default=2000)
    parser.add_argument("--cases", nargs="+", default=CASES, metavar="DESIGN:LEARNER")
    parser.add_argument("--fresh", action="store_true", help="discard the results kept so far")
    args = parser.parse_args()

    RESULTS.parent.mkdir(exist_ok=True)
    lines = RESULTS.read_text().splitlines() if RESULTS.exists() and not args.fresh else []
    # An interrupted run can leave half a line.
    lines = [line for line in lines if line.endswith("}")]
    RESULTS.write_text("".join(line + "\n" for line in lines))
    done = {(row["case"], row["n"], row["seed"]): row for row in map(json.loads, lines)}
    wanted = [(case, args.n, seed) for case in args.cases for seed in range(args.samples)]
    for key in wanted:
        if key not in done:
            done[key] = measure(*key)
            with RESULTS.open("a") as file:
                print(json.dumps(done[key]), file=file)
    report([done[key] for key in wanted])


if __name__ == "__main__":
    main()
