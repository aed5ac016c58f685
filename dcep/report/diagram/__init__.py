"""The schematic of a plant: folded, placed and drawn."""
