defaults:
  - /graph_features@_here_
  - _self_
_target_: physiofuse.methods.graph_baselines.Svm
C_values: [0.0001, 0.001, 0.01, 0.1, 1.0] # scikit-learn's C, chosen on validation rows
strengths: null # another name for C_values
