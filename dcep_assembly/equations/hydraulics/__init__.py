"""Pressures, and the flows that follow from them, in the circuits that ask for them."""
