# @package _global_
method: {gtn: false}
