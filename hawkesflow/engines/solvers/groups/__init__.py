"""The mean, R and growth of models with people, groups, outcomes or rules."""
