"""From diaries and annotations to spans on a take's clock. Start at `overlaying`."""
