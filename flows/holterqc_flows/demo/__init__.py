"""A synthetic archive to try holterqc on."""
