_target_: physiofuse.methods.recurrence_network.RecurrenceNetwork
window_s: 2.0 # one network
hop_s: 1.6
segment_s: 20.0 # one example, and one temporal network; null takes whole trials
nodes: modalities # or channels
measures: [jdet, jlam, jrr] # joint determinism, laminarity and recurrence rate
sfreq: 128 # the rate that all channels are brought to
delay: null # in samples; null takes the first minimum of each channel's auto mutual information
dim: null # null chooses by false nearest neighbours, up to max_dim
max_dim: 5
recurrence_rate: 0.1
min_line: 3
mean_lengths: false # true measures the mean length of lines, in place of the share of points on them
threshold: per_edge # an edge is on when it is strong for that edge; global: when strong among all edges
density: 0.5 # the share of edges that are on in the training rows
strengths: [0.01, 0.03, 0.1, 0.3, 1.0] # values of C, chosen on validation rows
