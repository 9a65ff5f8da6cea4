"""Models from a site's own labels, and the comparison of methods against them."""
