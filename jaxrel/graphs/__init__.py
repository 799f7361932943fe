"""Work on JAX's traced graphs, and what stands in for it where JAX has changed."""
