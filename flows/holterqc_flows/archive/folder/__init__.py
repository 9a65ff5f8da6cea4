"""This package knows the output folder's layout, holds its lock, and changes it in ways that survive being killed."""
