name: slurm
jobs: 8 # how many jobs of the array run at a time
# What each job asks for:
gpus: 1
cpus: 4
mem_gb: 16
timeout_min: 240 # a job that reaches it is queued again, up to three times, and resumes; a sweep's trial begins anew
partition: null
account: null
sbatch: {} # any other options: +parallel.sbatch.constraint=a100
cluster: slurm # local runs the jobs on this machine, to try the settings
