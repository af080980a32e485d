from affgeom.benchmark import claims, jobs
from affgeom.benchmark.tables import load_table, save_table

jobs.start(snakemake)
tables = dict(zip(snakemake.params.figures, map(load_table, snakemake.input), strict=True))
save_table(snakemake.output[0], claims.judge_all(tables, snakemake.params.seed))
