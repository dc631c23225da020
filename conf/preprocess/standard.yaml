name: standard
rate_hz: null # null keeps the dataset's
frame: device
components: total
cutoff_hz: 0.3 # of the Butterworth low-pass that finds gravity, where a frame or component needs it
order: 3
scale: training # each channel to mean 0 on the training subjects
scale_to: 1.0 # and to this deviation
align: auto # true flips a device that is worn the other way round; auto leaves that to the model
