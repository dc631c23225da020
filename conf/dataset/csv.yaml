# Your own recordings: see docs/own-data.md.
name: csv
path: null # a file, a folder or a zip
mapping: null # a mapping file; null takes mapping.yaml from that folder, if it is there
rate_hz: null # of files that have no time column
bridge_s: null # the longest dropout that is bridged; null takes the mapping's, or else 2 s
classes: null
sensors: null # those that were recorded, or a list from acc, linear_acc, gyro, mag
placements: null
without: null # one sensor or placement to leave out
unlabelled: auto # the class `other`, if unlike the activities; null ignores it, a name forces it
