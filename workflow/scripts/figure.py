from affgeom.benchmark import figures, jobs
from affgeom.benchmark.tables import load_table

jobs.start(snakemake)
table, params = load_table(snakemake.input.table), snakemake.params
drawn = figures.draw(params.drawing, table, priors=str(snakemake.input.priors), **params.details)
figures.save(*drawn, **snakemake.output)
