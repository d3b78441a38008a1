"""One ECG lead: filtering and landmarks."""

ECG_RATE_HZ = 1000
