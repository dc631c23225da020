name: standard
rate_hz: null # null keeps the dataset's
frame: device
components: total
cutoff_hz: 0.3 # of the Butterworth low-pass that finds gravity, where a frame or component needs it
order: 3
scale: training # each channel to mean 0 on the training subjects
scale_to: 1.0 # and to this deviation
