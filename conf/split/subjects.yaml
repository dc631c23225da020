name: subjects
train: null # null: everyone who is not listed
val: null # null: every fifth of the training subjects
test: null
val_folds: 1
