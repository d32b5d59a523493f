"""The products, one in each module. docs/code.md shows how to add one."""
