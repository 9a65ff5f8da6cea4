"""This package writes the page, the tables and the plots of `compare`."""
