"""Reads a running daemon's models and history, from a notebook on any machine.

Every function takes the daemon's address, such as `http://127.0.0.1:8737`. They raise
`InputError` if the daemon refuses the request, and `ConnectionError` if it cannot be reached.
"""

from .api import best_qubits, load_history, load_model, load_pair, load_qubit, sql

__all__ = ["best_qubits", "load_history", "load_model", "load_pair", "load_qubit", "sql"]
