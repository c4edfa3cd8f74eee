"""Normal scores, bases, partitions and sums: arithmetic that knows nothing of ranks."""
