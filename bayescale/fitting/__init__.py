"""The front of the three steps: `fit`, `compare` and `fit_many`, and the `Fit` that users hold."""
