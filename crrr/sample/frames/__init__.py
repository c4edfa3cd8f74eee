"""Containers and columns: whatever the user's data came in, as a few plain forms."""
