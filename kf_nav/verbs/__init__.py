"""The verbs of the `kf_nav` command. Each has `add_arguments` and `run`, and its docstring is its help."""
