"""The grid's meter, PV and batteries, over Modbus TCP.

- `connection` holds a socket, and `registers` turns its 16-bit words into numbers and back.
- `sunspec` finds a device's register map, which the site file may give instead.
- `device` reads and steers one device, and `plant` does so for all of them without waiting for a silent one.
- `commissioning` is `check --live`.
"""
