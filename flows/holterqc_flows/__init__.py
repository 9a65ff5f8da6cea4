"""This package starts work and shows it, through the commands, the Prefect flows, the pages and the demo."""
