"""Rest, unknown movement, other devices, adaptation and wrong labels, on unseen people."""
