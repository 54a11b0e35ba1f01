"""Block-sparse matrices in a local basis, with their eigenproblems and their response."""
