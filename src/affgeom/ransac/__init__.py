"""One robust loop for all problems."""
