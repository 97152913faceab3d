"""The command that backtests."""

COMMANDS = ()
