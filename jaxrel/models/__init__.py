"""The decorators, the parameter domains and the catalogue of models."""
