"""The quantities that results report, a file each. They take a ``Fit``, and know no results."""
