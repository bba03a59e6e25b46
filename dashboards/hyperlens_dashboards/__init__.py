"""The figures, the report and the app. They read `Results`, and nothing else."""
