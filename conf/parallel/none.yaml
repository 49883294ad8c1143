name: none # one model after another, in this process
