"""The sequences that real plants run: a clock for the stores, staging with delays, and Guideline 36."""
