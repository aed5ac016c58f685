"""A plant as data: its file, its layout, its connections and their faults."""
