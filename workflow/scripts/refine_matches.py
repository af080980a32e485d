from affgeom.benchmark import batches, jobs

jobs.start(snakemake)
batches.refine(snakemake.output[0], jobs.batch_of(snakemake), snakemake.params.descriptor, snakemake.threads)
