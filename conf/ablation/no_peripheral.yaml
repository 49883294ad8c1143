# @package _global_
method: {nodes: eeg, gtn: false}
