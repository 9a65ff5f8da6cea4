"""This package writes the page and the table of `trends`."""
