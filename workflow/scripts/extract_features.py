from affgeom.benchmark import batches, jobs

jobs.start(snakemake)
batches.extract(
    snakemake.output[0], jobs.batch_of(snakemake), snakemake.threads, **snakemake.params.detection
)
