"""The figures, the report and the app. They read `StudyResults`, and nothing else."""
