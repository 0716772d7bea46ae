  - name: fridge
    provider: command
    # Name the Python of your control software here. Add --iq to send raw IQ points.
    command: [$python, rig.py]
    qubits: [A1, A2, B1, B2]
    coupling_map: [[A1, A2], [A1, B1], [A2, B2], [B1, B2]]
    lines: {A: [A1, A2], B: [B1, B2]}
    schedule: every 1h
    # allowed_hours: ["Mon-Fri 20:00-07:00", "Sat-Sun"]
    # timezone: Europe/Berlin
