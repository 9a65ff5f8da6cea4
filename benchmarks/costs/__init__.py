"""A module for each section of docs/reference/performance.md. Its `report(data, scratch)` prints the tables."""
