"""The only place where the data, the learners, the equations and the results meet."""
