"""From recordings to the arrays that a model reads.

Start at `frontend.Frontend`. `preprocess` resamples a recording and derives its channels, `framing`
lists its examples (windows or segments), and `crops` cuts them into tensors. `augment` changes
those at random for training. `scale` standardises them, or `features` describes them for a head.
"""
