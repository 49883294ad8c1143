name: local
jobs: null # models at a time; null is one for each GPU, or for each core where there is no GPU
