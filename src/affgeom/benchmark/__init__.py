"""Data sets, measures, experiments and figures behind the workflow. Needs the `workflow` extra."""
