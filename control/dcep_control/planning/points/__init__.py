"""Operating points: the cheapest inputs for a load, found from the plant's declared equations alone."""
