from affgeom.benchmark import batches, jobs
from affgeom.benchmark.datasets.demo import write_demo

jobs.start(snakemake)
with batches.atomic_folder(snakemake.output[0]) as folder:
    write_demo(folder, snakemake.params.seed, **snakemake.params.demo)
