"""Checks that the data mean what they seem to."""
