name: sphere
path: null # an archive or a folder; null looks in HAR_DATA_DIR, then downloads
url: null # a mirror of the official archive
classes: null # all 20
sensors: null # only acc
placements: null # only wrist
without: null # one sensor or placement to leave out
unlabelled: null # a name: unlabelled time is then learnt and scored as that class
