"""How often nominal 95% intervals cover, with the default learner at n = 2,000."""

import numpy as np
from fits import COVERAGE_ROWS, GROUPS, OMEGAS, TERMS, fits, population
from harness import options, show

STUDIED = (
    "mild",
    "simple ordinal 12",
    "earnings",
    "varying dependence",
    "siblings",
    "complex continuous",
)


def row(design, frame, part):
    label = f"subgroup `{GROUPS[design]}`" if part == "group" else f"ω = {part:g}"
    out = {"design": design, "estimate": label, "samples": len(frame)}
    ratios = []
    for term in TERMS:
        error = frame[f"{term} {part}"] - population(design)[f"{term} {part}"]
        std_err = frame[f"{term} se {part}"]
        out[term] = f"{np.mean(error.abs() <= frame[f'{term} half {part}']):.1%}"
        ratios.append(f"{std_err.mean() / error.std():.2f}")
        if term == "within":
            bias = error.mean()
    return out | {"bias of within": f"{bias:+.4f}", "mean SE / SD": ", ".join(ratios)}


def main():
    args = options(__doc__, reps=400).parse_args()
    rows, tests = [], []
    for design in (name for name in STUDIED if args.only in name):
        frame = fits(design, COVERAGE_ROWS, args.reps, jobs=args.jobs)
        parts = [*(OMEGAS if "ordinal" in design else [0.5]), *["group"] * (design in GROUPS)]
        rows += [row(design, frame, part) for part in parts]
        if design in GROUPS:
            rate = f"{np.mean(frame['p equal'] < 0.05):.1%}"
            tests.append({"design": design, "groups": f"`{GROUPS[design]}`", "rejects at 5%": rate})
    show(rows)
    if tests:
        show(tests)
    print(f"Monte Carlo standard error of a rate near 95%: {np.sqrt(0.0475 / args.reps):.1%}")


if __name__ == "__main__":
    main()
