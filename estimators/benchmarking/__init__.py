"""Making areas agree with the regions' direct estimates."""
