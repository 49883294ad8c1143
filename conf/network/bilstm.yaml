_target_: physiofuse.nn.fusion.bilstm.EncodersAndBiLSTM
hidden: 32 # the width of the LSTM
dropout: 0.1
