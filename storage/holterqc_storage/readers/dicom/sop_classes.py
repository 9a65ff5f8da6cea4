"""The SOP class of every waveform begins with this prefix. It is kept apart so that detection needs no pydicom."""

WAVEFORM_CLASSES = "1.2.840.10008.5.1.4.1.1.9."
