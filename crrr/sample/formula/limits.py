"""How large a formula may be. Each limit is checked before the time or the memory is spent."""

import ast
import math
from typing import Any

import numpy as np
import pandas as pd

from crrr.exceptions import InputError

MAX_LEVELS = 100_000
MAX_COLUMNS = 10_000
MAX_EXPANDED = 250_000_000  # Numbers, so 2 GB.
MAX_BASIS = 1_000  # Columns of one spline.
MAX_DEGREE = 50
MAX_CHARACTERS = 500_000
MAX_DEPTH = 220  # Python needs three of its 1,000 frames to print each level.
MAX_NODES = 50_000
MAX_CONSTANT = 1_000_000  # Letters or items that a saved term may compute.


def shorten(text: str) -> str:
    """A formula, or part of one, quoted for a message."""
    return repr(text if len(text) <= 300 else f"{text[:200]} ... {text[-60:]}")


def refuse_long_text(text: str) -> None:
    """Refuse a formula that is too long to read."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. "
            "Write a dot for all other columns, or give long lists a name."
        )


def refuse_large_tree(tree: ast.AST, source: str) -> None:
    """Refuse an expression that could not be walked by recursion, or not in seconds."""
    level, nodes = [tree], 0
    for _ in range(MAX_DEPTH + 2):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        nodes += len(level)
        if not level:
            return
        if nodes > MAX_NODES:
            break
    raise too_intricate(source)


def too_intricate(source: str) -> InputError:
    """The error for an expression with too many steps."""
    return InputError(
        f"The term {shorten(source)} is too long or too deeply nested: the limit is about "
        f"{MAX_DEPTH} operations in a row. Compute it as a column first, as with "
        "data[names].sum(axis=1)."
    )


def refuse_expansion(columns: int, rows: int, cause: str) -> None:
    """Refuse interactions and splines that come to at least so many columns."""
    if columns > MAX_COLUMNS or columns * rows > MAX_EXPANDED:
        where = f" on {rows:,} rows" if rows else ""
        raise InputError(
            f"The covariates expand to {columns:,} columns or more{where}, {cause}. The limit is "
            f"{MAX_COLUMNS:,} columns and {MAX_EXPANDED:,} numbers. List the variables with + "
            "instead: categories on their own are not expanded, and the default learner finds "
            "interactions."
        )


def refuse_basis(name: str, width: Any, degree: Any) -> None:
    """Refuse a spline or a polynomial that no regression could use."""
    if not (width <= MAX_BASIS and degree <= MAX_DEGREE):
        raise InputError(
            f"The limit for {name}() is {MAX_BASIS:,} columns and degree {MAX_DEGREE}. Ask for "
            "fewer; 3 to 10 columns are usual."
        )


def constant_size(operation: str, left: Any, right: Any) -> int:
    """About how many bits, letters or items Python's own arithmetic would make of two values."""
    if isinstance(left, int) and isinstance(right, int):
        bits = left.bit_length()
        # A hundredfold, since a long number costs far more to multiply than a list to copy.
        sizes = {"pow": (bits - 1) * right, "lshift": bits + right}
        sizes["mul"] = bits + right.bit_length()
        return 100 * size if (size := sizes.get(operation, 0)) > 64 else 0
    for sequence, other in ((left, right), (right, left)):
        if isinstance(sequence, str | bytes | list | tuple):
            if operation == "mul" and isinstance(other, int | np.integer):
                return len(sequence) * max(int(other), 0)
            if operation == "add" and isinstance(other, str | bytes | list | tuple):
                return len(sequence) + len(other)
    return 0


def refuse_large_constant(size: int, trusted: bool) -> None:
    """Refuse a constant such as 9**9**9. Those of a saved term count together."""
    if size > MAX_CONSTANT * (100 if trusted else 1):
        raise InputError("A constant in it is too large. Check its powers and products.")


def refuse_costly_operands(operands: list[Any], *, text: bool) -> None:
    """Hold a saved formula's operation to a cost in line with the size of its operands.

    Python objects in an array have unbounded arithmetic, text can be repeated, and nested lists
    can be crossed. ``text`` says that the operation only compares or passes on any text.
    """
    shapes = []
    for operand in operands:
        if isinstance(operand, pd.Series | np.ndarray):
            shapes.append(operand.shape)
            fine = text or operand.dtype.kind in "biufmM"
        elif isinstance(operand, list | tuple):
            shapes.append((len(operand),))
            fine = all(_is_item(part, text) for part in operand)
        else:
            fine = not isinstance(operand, str | bytes | int) or _is_item(operand, text)
        if not fine:
            raise InputError(
                "A saved formula may do arithmetic only on columns of numbers and on small "
                "constants. Fit the model again from the data to use this term."
            )
    if len(set(shapes)) > 1 and any(len(shape) > 1 for shape in shapes):
        crossed = math.prod(np.broadcast_shapes(*shapes))
        if crossed > max(map(math.prod, shapes)):
            raise InputError("A saved formula may not cross the rows with one another.")


def _is_item(value: Any, text: bool) -> bool:
    if isinstance(value, str | bytes):
        return text and len(value) <= 1_000
    if text:
        return not hasattr(value, "__len__")
    return isinstance(value, float | np.number) or (isinstance(value, int) and abs(value) < 2**63)
