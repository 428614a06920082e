"""Cohort runs of the paper's model. Frozen: new mechanisms go into `groups`."""
