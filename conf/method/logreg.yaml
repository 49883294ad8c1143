_target_: physiofuse.methods.logreg.Logreg
window_s: 2.0
hop_s: 1.0
segment_s: 10.0 # one example; null takes whole trials
bands: {delta: [1, 4], theta: [4, 8], alpha: [8, 13], beta: [13, 30], gamma: [30, 45]} # Hz
C_values: [0.001, 0.01, 0.1, 1.0, 10.0] # scikit-learn's C, chosen on validation rows
strengths: null # another name for C_values
