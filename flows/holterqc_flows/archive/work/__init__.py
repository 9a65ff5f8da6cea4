"""This package makes the attempts at recordings, and has the tasks that workers run."""
