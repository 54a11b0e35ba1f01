"""What the user asks for: options, job files and structures."""
