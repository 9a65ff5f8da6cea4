"""This package writes summary.csv and the worklist, with people's decisions in them."""
