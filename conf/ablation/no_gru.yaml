# @package _global_
method: {gru: false}
