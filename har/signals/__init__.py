"""From recordings to the arrays that a network reads.

Start at `preprocess.Preprocessing`, which resamples a recording and derives its channels. `framing`
then lists its examples (windows or segments), `crops.Cropper` cuts them into tensors, `augment`
changes those at random for training, and `scale` standardises them.
"""
