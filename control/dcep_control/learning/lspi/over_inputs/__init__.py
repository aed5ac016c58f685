"""Q over the plant's own inputs, as in the paper. The preset `paper` and `lspi.basis` ask for it."""
