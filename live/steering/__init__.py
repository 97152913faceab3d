"""One tick of the link: from what the meters show, through the guard, to the limits that chargers are sent.

1. `standing` sorts the connectors into those that can be steered and those that count as fixed load.
2. `known` has the limits of the site file, and `other_load` what flows through each beside the link's devices.
3. `tick` asks the guard, and `granting` lets each limit rise only once the others have come down.
4. `warnings` and `report` say what has come of it.
"""
