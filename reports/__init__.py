"""Tables, plots and pages made from results. Nothing here computes a verdict."""
