# @package _global_
method: {streams: [temporal]}
