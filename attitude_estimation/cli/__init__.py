"""The attitude-estimation command: a module for each subcommand."""
