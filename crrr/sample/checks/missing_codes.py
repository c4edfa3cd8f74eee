"""Survey codes for "missing" that were left in an outcome, where they would be ranked as values."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from crrr._typing import Floats, Ints
from crrr.sample.frames.columns import count_rows, plain, quote
from crrr.sample.frames.spelling import as_number, means_missing

R_MISSING = -(2.0**31)

# 97 to 99 and their longer kin, 77 and 88, 99.9, and a lone 8 or 9.
_CODE = re.compile(r"9+[4-9]|99+\d|6{2,}|7{2,}|8+|9|9{2,}\.9+")
_NONRESPONSE = re.compile(
    r"refus|don.?t know|do not know|\bdk\b|no answer|not answered|no response|non.?response"
    r"|not applicable|inapplicable|\bniu\b|not in universe|\bmissing\b|\bunknown\b|\bskip"
    r"|not (stated|reported|asked|ascertained|known|available)|non.?interview|prefer not"
)


def in_numbers(levels: Floats, counts: Ints, name: str) -> Iterator[str]:
    """A warning, if some of the distinct values (rising) look like codes."""
    suspects = _suspects(levels, counts)
    if suspects:
        yield _message(name, [levels[k] for k in suspects], int(counts[suspects].sum()))


def in_labels(labels: list[Any], counts: Ints, name: str) -> Iterator[str]:
    """A warning, if some ordered categories mean "no answer" or look like codes for it."""
    suspects = [
        k
        for k, label in enumerate(labels)
        if means_missing(label) or _NONRESPONSE.search(str(label).casefold())
    ]
    numbered = sorted(
        (n, k) for k, label in enumerate(labels) if (n := as_number(label)) is not None
    )
    if numbered:
        values, positions = map(np.array, zip(*numbered, strict=True))
        if len(numbered) > 2:
            suspects.extend(positions[_suspects(values, counts[positions])])
        else:
            # Where nearly every value has a label, a bare code is one that nobody labelled.
            suspects.extend(k for n, k in numbered if n < 0 or (n > 90 and _is_code(n)))
    if suspects:
        yield _message(name, [labels[k] for k in sorted(suspects)], int(counts[suspects].sum()))


def _message(name: str, values: list[Any], rows: int) -> str:
    return (
        f"{name!r} has the value{'s' * (len(values) > 1)} {quote(values, 12)} in "
        f"{count_rows(rows)}, which may be survey code for a missing answer. It is ranked as "
        "given. If it means missing, set it to NaN first."
    )


def _suspects(levels: Floats, counts: Ints) -> list[int]:
    start = int(len(levels) > 0 and levels[0] == R_MISSING)
    low = start + _far_out(-levels[start:][::-1], counts[start:][::-1])
    high = len(levels) - _far_out(levels[low:], counts[low:])
    heaped = _small_negatives(levels[low:high], counts[low:high])
    return [*range(low), *(low + k for k in heaped), *range(high, len(levels))]


def _is_code(value: float) -> bool:
    # Seven digits, since a file of single-precision numbers holds 99.9 as 99.90000153.
    return bool(_CODE.fullmatch(str(plain(value)) if value % 1 == 0 else f"{value:.7g}"))


def _far_out(levels: Floats, counts: Ints) -> int:
    """How many of the highest values are codes that stand well clear of all the others.

    An honest top code has values just beneath it, and so is not clear of them.
    """
    found = 0
    for taken in range(1, min(len(levels) - 1, 12)):
        code, top = levels[-taken], levels[-taken - 1]
        if not _is_code(code):
            break
        # The span starts at 0 or above, lest negative codes or losses hide the gap.
        bottom = levels[np.searchsorted(levels, 0)] if top > 0 else levels[0]
        span = min(top - bottom, abs(top)) if code > 9 else top - bottom
        # One digit is a code only above a scale with no steps left out, such as 1 to 5.
        common = code > 9 or (counts[-taken] >= 3 and top > 0 and top - levels[-taken - 2] == 1)
        if common and code - top >= max(0.75 * span, 0.2 * top, 3):
            found = taken
    return found


def _small_negatives(levels: Floats, counts: Ints) -> list[int]:
    """The positions of any of −1 to −9 that are heaps, rather than the tail of a scale."""
    zero = int(np.searchsorted(levels, 0))
    if zero == 0 or zero == len(levels) or len(levels) == 2:
        return []
    if levels[0] == -levels[-1] and np.array_equal(levels, -levels[::-1]):
        return []
    near = range(int(np.searchsorted(levels, -9)), int(np.searchsorted(levels, 1, side="right")))
    whole = near.start + np.flatnonzero(levels[near.start : near.stop] % 1 == 0)
    count = {int(levels[k]): int(counts[k]) for k in whole}
    codes = [int(k) for k in whole if levels[k] < 0]
    only_codes = len(codes) == zero
    if only_codes and 0 not in count and 1 not in count:
        return codes
    if counts[:zero].sum() > counts.sum() / 2:
        return []
    # Other values just below zero show how often an honest one occurs there.
    honest = np.setdiff1d(np.arange(np.searchsorted(levels, -20), zero), codes)
    usual = max(int(counts[honest].max()), count.get(1, 0)) if len(honest) else 0
    heaps = []
    for k in codes:
        # On an honest scale, values grow no rarer on the way from here up to 1.
        reference = max(usual, min(count.get(v, 0) for v in range(int(levels[k]) + 1, 2)))
        if counts[k] > 2 * reference + 3 * np.sqrt(reference) + 2:
            heaps.append(k)
    return codes if heaps and only_codes else heaps
