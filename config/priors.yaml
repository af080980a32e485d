# The fit behind the priors that affgeom ships, on scenes that belong to none of the paper's data sets:
#   snakemake priors --configfile config/priors.yaml --config 'priors={data_dir: FOLDER}'
#   cp results/priors*.json src/affgeom/uncertainty/
priors:
  scenes: [oxford/bark, oxford/boat, strecha/fountain-P11, colmap/lund_door]
