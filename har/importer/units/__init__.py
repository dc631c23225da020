"""Each device's sensors and units, decided once for a study. Start at `decisions`."""
