"""Reproduce "Making Affine Correspondences Work in Camera Geometry Computation". See docs/workflow.md."""

from snakemake.utils import min_version

min_version("9.0")


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/matches.smk"
include: "workflow/rules/experiments.smk"
include: "workflow/rules/results.smk"
include: "workflow/rules/public.smk"
include: "workflow/rules/targets.smk"


report: "workflow/report/workflow.rst"


onstart:
    lock_folder()
    lift_rate_limit(workflow.scheduler)
    remove_half_written("results", "resources/data")


onsuccess:
    recall_left_out()


rule:
    name:
        "reproduce-all"
    default_target: True
    input:
        "results/report.html",
        figure_files(plan.report_figures()),
