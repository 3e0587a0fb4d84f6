"""How outputs follow from latent models: one as it is, many through a basis, or a field."""
