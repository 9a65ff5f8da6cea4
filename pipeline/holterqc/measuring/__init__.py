"""The first stage cuts a recording into blocks, and measures each lead of a block."""
