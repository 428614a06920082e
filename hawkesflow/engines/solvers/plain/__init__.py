"""The mean, R and growth of the paper's model. Frozen: new mechanisms go into `groups`."""
