"""Random draws of rows from a design, and the means and variances of their outcomes."""
