"""The built-in parts. Each package registers through an entry point, as any other would."""
