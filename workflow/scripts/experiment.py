from affgeom.benchmark import jobs
from affgeom.benchmark.experiments import run_experiment

if __name__ == "__main__":  # the rivals' processes import this file
    jobs.start(snakemake, threads=1)
    run_experiment(
        snakemake.output[0], jobs.batch_of(snakemake), snakemake.params.kind, snakemake.params.settings
    )
