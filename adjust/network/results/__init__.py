"""An adjustment as a `Result`: its tables, its summary and its covariance."""
