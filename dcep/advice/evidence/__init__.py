"""What advice rests on: the history, the present that it ends in, the day ahead, and the doubts about each."""
