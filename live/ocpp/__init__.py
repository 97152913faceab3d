"""The OCPP-J endpoint, for versions 1.6 and 2.0.1. It is strict in what it sends, and lenient in what it reads.

- `endpoint` admits chargers, and `upstream` opens each one's socket to the operator's back end.
- `channel` carries one charger's frames, within its `allowance`, and relays them if there is a back end.
- `frames`, `fields` and `meters` parse. `v16` and `v201` are the two `dialect`s, which turn calls into events.
- `dialogue` answers a charger's calls, and `sender` sets it up and sends it its limits as `profiles`.
"""
