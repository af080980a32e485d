from affgeom.benchmark import jobs
from affgeom.benchmark.report import write_report

jobs.start(snakemake)
write_report(snakemake.output[0], **snakemake.input, **snakemake.params)
