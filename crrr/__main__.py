"""The demo, ``python -m crrr``: Card's schooling data with the default learner."""

import argparse

from crrr import __version__, crrr, datasets


def main() -> None:
    """Print the decomposition, and what it says."""
    parser = argparse.ArgumentParser(
        prog="python -m crrr",
        description="Decompose the persistence of schooling in Card's data, as a demo.",
    )
    parser.add_argument("--version", action="version", version=f"crrr {__version__}")
    parser.parse_args()

    res = crrr(
        "educ ~ fatheduc | black + region66 + smsa66", datasets.load_card(), weights="weight"
    )
    print(res.summary())
    total, within, _ = res.params
    print(
        f"\nTen percentiles more of a father's schooling go with {10 * total:.1f} more of his son's"
        f" among\nall men (total), and with {10 * within:.1f} more among those of the same race,"
        " region and type\nof place (within). The data are from Card (1995)."
    )


if __name__ == "__main__":
    main()
