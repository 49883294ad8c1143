# The method keys of a torch module from (batch, channels, samples) to logits. method/eegnet.yaml is an example.
_target_: physiofuse.methods.torch_module.TorchModule
module: ??? # its class, such as braindecode.models.ShallowFBCSPNet
arguments: {} # beside n_chans, n_times, sfreq and n_outputs, which it is given if it takes them
renamed: {} # its own names for those four, such as {n_chans: num_electrodes}
window_s: 2.0 # one example
hop_s: ${.window_s}
segment_s: ${.window_s}
nodes: eeg # the channels that it gets; or all, or peripheral
sfreq: 128 # the rate that they are brought to
