# ddotd's configuration under systemd. After a change: systemctl reload ddotd

store:
  path: /var/lib/ddotd/store
  # These keep the demo, which runs thousands of times a day, from filling the disk.
  # DELETE BOTH LINES when you add a real device, or its history is deleted after two days.
  keep_recordings: 1h
  keep_history: 2d

devices:
  # A simulated chip to look around with. Replace it with your own.
  - name: demo
    provider: simulated
    qubits: 27
    schedule: every 1m
    crosstalk:
      - {source: 16, target: 19, strength: 0.10}
      - {source: 14, target: 16, strength: 0.04}
