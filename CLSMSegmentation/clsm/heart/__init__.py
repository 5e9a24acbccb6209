"""Heart anatomy, as forces and barriers for the constrained level set."""
