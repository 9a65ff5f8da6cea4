"""Keeping an output folder sound: recovery before a run, `verify`, `forget` and `prune`."""
