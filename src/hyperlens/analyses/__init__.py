"""Work on validated models that needs the model or the panel again: a package for each kind."""
