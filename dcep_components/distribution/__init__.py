"""What moves water and delivers its cold: pumps, pipes, valves, coils and exchangers."""
