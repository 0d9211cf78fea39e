"""Watching a new vaccine: sequential tests, and the search for a risk window."""
