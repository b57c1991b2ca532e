"""All that touches Lightning: the Trainer, the two ways to train, and the callbacks and loggers of the user."""
