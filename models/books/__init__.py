"""Books as dated quantities of instruments, and the one way to revalue any portfolio."""
