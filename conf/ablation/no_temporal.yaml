# @package _global_
method: {streams: [spectral]}
