name: dsads
path: null # an archive or a folder; null looks in HAR_DATA_DIR, then downloads
url: null # a mirror of the official archive
classes: null # all 19
sensors: null # all, or a list from acc, gyro, mag
placements: null # all, or a list from torso, right_arm, left_arm, right_leg, left_leg
without: null # one sensor or placement to leave out
drop_copies: true # subject 8 has two recordings of subject 4's
unlabelled: null # a name: unlabelled time is then learnt and scored as that class
