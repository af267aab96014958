"""Each way to remove noise: the experiments that it needs, and the value that they give."""
