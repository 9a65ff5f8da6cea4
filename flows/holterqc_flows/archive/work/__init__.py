"""Doing it: attempts at recordings, and the tasks that workers run."""
