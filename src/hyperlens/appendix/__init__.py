"""A paper's appendix in LaTeX: its tables, figures, sentences and bibliography."""
