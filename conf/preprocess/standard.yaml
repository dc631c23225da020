name: standard
scale: training # each channel to mean 0 and deviation 1 on the training subjects
