"""From a caller's arrays to a kernel's: broadcasting, axes, blocks, outputs and threads."""
