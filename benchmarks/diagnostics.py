"""How often diagnose() raises an alarm, and how often its bias_bound makes the interval honest."""

import numpy as np
from accuracy import BIAS, omegas
from fits import fits, population
from harness import options, show

# Distribution regression is right on the first, and lacks something on each of the others.
WITH_DR = [
    ("simple ordinal 12", 2_000, 100),
    ("mild", 2_000, 100),
    ("mild", 30_000, 40),
    ("regions", 10_000, 20),
    ("moving top codes", 10_000, 20),
    ("weak shared covariates", 2_000, 100),
    ("shared rules", 2_000, 100),
    ("stripes", 10_000, 20),
    ("complex continuous", 2_000, 100),
]


def row(design, n, frame):
    def each(measure, layout):
        return ", ".join(format(measure(omega), layout) for omega in omegas(frame))

    def covered(omega, widened):
        error = (frame[f"within {omega}"] - population(design)[f"within {omega}"]).abs()
        return np.mean(error <= frame[f"within half {omega}"] + widened * frame[f"bound {omega}"])

    def in_errors(values, omega):
        return values.mean() / frame[f"within se {omega}"].mean()

    return {
        "design": design,
        "n": f"{n:,}",
        "samples": len(frame),
        "bias / SE": each(
            lambda o: in_errors(frame[f"within {o}"] - frame[f"oracle {o}"], o), "+.1f"
        ),
        "alarms": each(lambda o: frame[f"alarm {o}"].mean(), ".0%"),
        "bound / SE": each(lambda o: in_errors(frame[f"bound {o}"], o), ".1f"),
        "covers": each(lambda o: covered(o, False), ".0%"),
        "widened": each(lambda o: covered(o, True), ".0%"),
    }


def main():
    args = options(__doc__).parse_args()
    for learner, cases in (("dctm", BIAS), ("dr", WITH_DR)):
        rows = [
            row(design, n, fits(design, n, args.reps or reps, learner, args.jobs))
            for design, n, reps, *_ in cases
            if args.only in design
        ]
        if rows:
            show(rows)


if __name__ == "__main__":
    main()
