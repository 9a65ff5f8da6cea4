"""Follow a lab's figures by month, and find the recorders, cables or people that stand out.

Only summary.csv is read.
"""
