"""Two rounds side by side: whether they can be compared, and what their samples share."""
