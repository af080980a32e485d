# For `--sdm conda`. Snakemake builds it from a copy of this file, so the script beside it adds the checkout.
channels:
  - conda-forge
dependencies:
  - python=3.11
  - cyvlfeat
  - pip
