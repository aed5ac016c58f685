"""Controllers that plan ahead, and the operating points and the programme under them."""
