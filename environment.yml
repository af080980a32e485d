# conda env create -f environment.yml && conda activate affgeom && snakemake reproduce-all
name: affgeom
channels:
  - conda-forge
dependencies:
  - python=3.11
  - cyvlfeat # brings libvl, for the backend "vlfeat"
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[workflow,slurm,notebooks]
