"""The next day's plan, as a sheet that an operator can follow by hand.

`evidence/` says what is known and what to doubt, `search/` finds the few moves, and `sheet/` puts them into words.
"""

from dcep.advice.steps import advise

__all__ = ["advise"]
