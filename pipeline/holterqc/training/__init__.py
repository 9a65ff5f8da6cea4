"""Train models from a site's own labels, and compare methods against those labels."""
