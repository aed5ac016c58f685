"""From bytes to cells, and what headers mean."""
