"""`Step`, the symbolic form of one step of a scheme, and the tools with which schemes build one."""
