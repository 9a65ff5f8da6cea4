"""Check whether the cables of a 12-lead ECG were on the right electrodes."""
