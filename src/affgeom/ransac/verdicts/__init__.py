"""Whether the matches determine a model, and the reason where they do not."""
