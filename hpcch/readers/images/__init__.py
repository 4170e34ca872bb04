"""Images and stacks of slices."""
