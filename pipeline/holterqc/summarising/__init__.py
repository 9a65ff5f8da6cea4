"""The third stage finds what needs the whole recording, such as wear time, the verdict, and grades along time."""
