"""Networks that Lightning trains. `conv1d` is a short example."""
