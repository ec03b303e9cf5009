"""What both drivers need of files: text in any encoding, whole outputs, and the parameter file."""
