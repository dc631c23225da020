"""How runs compare. Start at `entries`, then read `ranking`."""
