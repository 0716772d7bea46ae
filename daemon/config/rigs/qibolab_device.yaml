  - name: fridge
    provider: command
    # Name the Python that has Qibolab, and your platform. Add --iq to send raw IQ points.
    command: [$python, rig.py, dummy]
    # As the platform calls them, such as [A1, A2, B1].
    qubits: [0, 1, 2, 3, 4]
    # coupling_map: [[0, 2], [1, 2], [2, 3], [2, 4]]
    # lines: {A: [0, 1, 2, 3, 4]}
    schedule: every 1h
    # allowed_hours: ["Mon-Fri 20:00-07:00", "Sat-Sun"]
    # timezone: Europe/Berlin
