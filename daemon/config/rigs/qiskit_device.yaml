  - name: fridge
    provider: command
    # Name the Python of your control software, and a module:function that returns your backend.
    command: [$python, rig.py, "qiskit_aer:AerSimulator"]
    # Physical qubit numbers, or names such as [QB1, QB2, QB3].
    qubits: [0, 1, 2, 3]
    # coupling_map: [[0, 1], [1, 2], [2, 3]]
    # lines: {A: [0, 1], B: [2, 3]}
    schedule: every 1h
    # allowed_hours: ["Mon-Fri 20:00-07:00", "Sat-Sun"]
    # timezone: Europe/Berlin
