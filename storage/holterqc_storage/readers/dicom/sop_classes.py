"""How the SOP class of a waveform begins. Detecting a file needs this, and no pydicom."""

WAVEFORM_CLASSES = "1.2.840.10008.5.1.4.1.1.9."
