"""Small area poverty estimates from a household survey and satellite imagery."""
