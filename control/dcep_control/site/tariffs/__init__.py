"""A utility's tariff: its rates, calendar and demand charges, and the bill that they make."""
