name: slurm
jobs: 8 # how many jobs of the array run at a time
# What each job asks for:
gpus: 1
cpus: 4
mem_gb: 16
timeout_min: 240 # a job that reaches it is queued again, up to three times, and resumes; a sweep's trial begins anew
partition: null
account: null
# Any other options, as in +parallel.sbatch.constraint=a100 or +parallel.sbatch.exclusive=true.
# One such as gres or mem-per-cpu takes the place of the key above that it would clash with.
sbatch: {}
setup: [] # lines that each job runs first, as in 'parallel.setup=["module load cuda"]'
cluster: slurm # local runs the jobs on this machine, to try the settings
