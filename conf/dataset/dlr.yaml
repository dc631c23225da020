name: dlr
path: null # an archive or a folder; null looks in HAR_DATA_DIR
url: null # a mirror; there is no official download address
classes: 7 # 8 adds the transitions, 17 keeps the source's labels apart
sensors: null # all, or a list from acc, gyro, mag
placements: null # only waist
without: null # one sensor or placement to leave out
unlabelled: null # a name: unlabelled time is then learnt and scored as that class
