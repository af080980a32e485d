cores: all
scheduler: greedy
rerun-incomplete: true
show-failed-logs: true
nolock: true # the Snakefile takes a lock of its own, which a killed run does not leave behind
