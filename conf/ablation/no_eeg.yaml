# @package _global_
method: {nodes: peripheral, gtn: false}
