from affgeom.benchmark import jobs, training

jobs.start(snakemake)
params = snakemake.params
training.fit(dict(snakemake.output.items()), snakemake.input.evaluated, params.excluded, **params.priors)
