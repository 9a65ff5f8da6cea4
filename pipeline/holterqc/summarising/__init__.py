"""Third stage: what needs the whole recording. Wear time, the verdict, and the grades read along time."""
