defaults:
  - default
strategy: ddp
devices: auto # every GPU of this machine, or two processes on the CPU
