_target_: physiofuse.datasets.eegmat.Eegmat
root: null # the folder of Subject00_1.edf, ...; null downloads them
modalities: null # of eeg, ecg and hr; null takes all
subjects: null # numbers such as [0,1,2]; null takes all that are there
duration_s: 60 # from the start of each recording; null keeps all of it
skip_bad: false # leave out files that cannot be read, and record that
url: https://physionet.org/files/eegmat/1.0.0
download_dir: ${oc.env:XDG_CACHE_HOME,'~/.cache'}/physiofuse/eegmat
