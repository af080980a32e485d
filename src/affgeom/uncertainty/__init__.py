"""How noise in the correspondences carries over to the models, and what that says about a model."""
