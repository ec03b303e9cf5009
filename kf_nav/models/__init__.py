"""Motion and measurement models, each with its equations and Jacobian."""
