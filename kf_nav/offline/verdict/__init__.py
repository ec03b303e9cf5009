"""Whether a robot is set up right, from how the inputs of a recording agree with each other."""
