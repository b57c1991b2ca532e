"""The neural learner. Only `module` and `training` import Lightning, and only when a network is trained."""
