"""Days that are played or looked back on: the replay, backtests, studies and settlement."""
