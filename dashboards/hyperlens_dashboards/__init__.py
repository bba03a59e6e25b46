"""Figures and the HTML report. They read `Results`, and nothing else."""
