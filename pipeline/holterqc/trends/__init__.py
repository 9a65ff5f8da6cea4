"""A lab's figures by month, and the recorders, cables or people that stand out. They rest on summary.csv alone."""
