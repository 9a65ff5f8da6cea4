"""These modules let `files` read plain files, and files inside zip and gzip archives without unpacking them."""
