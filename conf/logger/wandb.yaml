name: wandb
project: physiofuse
entity: null
group: null # all folds of a run share it; null takes the experiment's name and the run folder's
offline: false # true needs no account or network; upload later with `wandb sync`
