"""What the log of a whole plant says was done, and what follows where it is silent."""
