# Simulated: it needs no download, and its scores mean nothing.
name: demo
classes: null
sensors: null # all, or a list from acc, gyro
placements: null # only waist
without: null # one sensor or placement to leave out
unlabelled: null # a name: unlabelled time is then learnt and scored as that class
