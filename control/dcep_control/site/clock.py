"""Days and weeks on the local clock."""

import numpy as np

DAY = 86_400


def week_seconds(clock: np.ndarray) -> np.ndarray:
    """Seconds since the last Monday began."""
    return (clock.astype(np.int64) + 3 * DAY) % (7 * DAY)  # 1 January 1970 was a Thursday
