"""This package simulates an archive on which to try holterqc."""
