# Leaky: examples are dealt out at random, so the same people are in training and test.
name: shuffled
val_share: 0.2
test_share: 0.2
