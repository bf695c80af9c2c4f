"""What lets other libraries read our files. Importing a plugin loads no codec."""
