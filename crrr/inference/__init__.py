"""From influence functions and a sampling design to errors, intervals and tests."""
