# Reads a test person's unlabelled signal, so its runs are tagged `transductive`.
defaults: [standard, _self_]
name: per_subject
scale: subject
