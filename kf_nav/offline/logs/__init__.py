"""CSV logs and drive folders."""
