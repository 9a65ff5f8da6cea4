"""The page and the table of `trends`."""
