"""From recordings to the arrays that a network reads."""
