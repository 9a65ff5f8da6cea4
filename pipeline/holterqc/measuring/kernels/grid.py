"""Every segment is brought to this time grid, whatever the recorder's rate."""

RATE = 128
EDGE = 16
"""The resampling filter mixes this many samples at each end with the neighbours. The stored indices leave them out."""
SAMPLES = 10 * RATE - 2 * EDGE
CELL = 16
"""A cell is about one QRS complex long, so that even at 200 beats a minute some cells hold none."""
CELLS = SAMPLES // CELL
PAD = 128
"""A band has this much room on both sides, so that filters and beat windows need no bounds checks."""
PADDED = SAMPLES + 2 * PAD
PIECES = 5
"""A segment has this many pieces of about 2 s, each with a beat in it down to 30 a minute."""
MOMENTS = 13
"""A segment has this many moments of 0.75 s."""

WAVE = 10 * RATE
"""A segment has this many samples with its edges."""
SLICES = 40
"""A segment has this many slices of a quarter of a second."""
FRAME_RATE = 8
FRAMES = 10 * FRAME_RATE
"""The beat network gives its outputs once a frame, and that for beats twice."""
TICK_RATE = 2 * FRAME_RATE
TICKS = 2 * FRAMES
