"""How each block of freedoms is solved: by a formula, by IPOPT, or by a formula that stands in for IPOPT."""
