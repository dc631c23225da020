"""How runs compare. Start at `ranking`."""
