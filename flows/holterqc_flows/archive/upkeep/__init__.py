"""This package keeps an output folder sound, through recovery before a run, `verify`, `forget` and `prune`."""
