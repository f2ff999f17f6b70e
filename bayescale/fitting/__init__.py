"""From data to a `Fit`: the parameters, the candidates, the checks and the saved form."""
