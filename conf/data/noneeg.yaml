_target_: physiofuse.datasets.noneeg.Noneeg
root: null # the folder or zip of Subject1_AccTempEDA.hea, ...; null downloads them
modalities: [eda, temp, hr, spo2] # also acc, which shows the walking more than the stress
subjects: null # numbers such as [1,2,3]; null takes all that are there
skip_bad: false # leave out subjects that cannot be read, and record that
url: https://physionet.org/files/noneeg/1.0.0
download_dir: ${oc.env:XDG_CACHE_HOME,'~/.cache'}/physiofuse/noneeg
