"""One fit, one predictor and one MSE for every model of direct estimates."""
