"""Causes of bad readout other than pairs: finding them in one run, and naming them."""
