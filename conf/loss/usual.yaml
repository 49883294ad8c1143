_target_: null # cross-entropy for classes, and squared error for a rating
