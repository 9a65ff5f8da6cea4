"""Read the tables that users write, and write those of holterqc."""
