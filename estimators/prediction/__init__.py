"""From a fitted distribution of scores to indicators by place, for any error family."""
