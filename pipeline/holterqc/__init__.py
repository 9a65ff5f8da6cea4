"""Signal-quality screening for multi-day Holter and patch ECG."""
