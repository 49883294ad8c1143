name: leave_one_subject_out
folds: null # one per subject
validation: 0.2 # the share of the training side that chooses epochs and settings
train_subjects: null # train each fold on only this many, for a learning curve
