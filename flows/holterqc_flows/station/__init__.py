"""This package is the review station, a local web application on an output folder."""
