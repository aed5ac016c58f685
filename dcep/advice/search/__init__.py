"""From the day ahead to a few moves, in round numbers, that hold on the plant's real step."""
