_target_: physiofuse.nn.fusion.ensemble.Ensemble
members: 1 # BiLSTMs, beside four perceptrons for each, and a linear classifier
hidden: 32 # the width of each LSTM
pool: 4 # frames for each step of an LSTM
dropout: 0.25
spread_noise: 0.3 # in training, added to the standardised spread of each value
