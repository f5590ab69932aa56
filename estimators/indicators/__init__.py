"""What is estimated: poverty measures, means, quantiles and inequality."""
