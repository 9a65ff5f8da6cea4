"""This package hands results on with people's decisions in them, for `holterqc export` and for the station."""
