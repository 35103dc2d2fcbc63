"""Drawing curves, pixel arrays and waveforms."""
