"""The Laplacian with its interior penalty, the gradient, and Poisson's equation."""
