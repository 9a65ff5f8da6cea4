"""What `compare` writes: its page, tables and plots."""
