"""This package writes the static pages, such as the worklist and the reports, and the annotation files."""
