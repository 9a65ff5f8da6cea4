"""What `files` reads with: plain files, and files inside zip and gzip archives, read where they lie."""
