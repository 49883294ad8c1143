name: local
jobs: null # models at a time; null is one for each card, or for each core where there is no card
