from affgeom.benchmark import batches, jobs

jobs.start(snakemake)
source = snakemake.params.source
batches.list_pairs(snakemake.output[0], source["folder"], source["name"], **snakemake.params.pairs)
