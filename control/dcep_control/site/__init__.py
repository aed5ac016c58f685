"""What a plant runs against: scenarios, tariffs and forecasts."""
