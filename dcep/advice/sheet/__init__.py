"""A plan in an operator's words, and on one page."""
