"""The command that runs a paper's study."""

COMMANDS = ()
