"""scikit-learn's regressors as learners: on encoded arrays, or on the user's own columns."""
