"""A model of earlier records, whose predictions serve a trial as one more score."""
