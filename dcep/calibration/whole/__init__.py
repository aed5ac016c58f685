"""The log of a whole plant: what it says was done, and the plant that fits it."""
